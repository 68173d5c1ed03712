// The table of passes, and the threads that share one's rows.
#include "passes.h"

#include <atomic>
#include <map>
#include <string>
#include <system_error>
#include <thread>
#include <vector>

namespace dce::passes {
namespace {

constexpr int kPortionsPerThread = 16;  // evens out rows that take longer, and cores that are busy

std::map<std::string, Compiled>& table() {
    static std::map<std::string, Compiled> passes;
    return passes;
}

}  // namespace

bool add_pass(const char* name, std::initializer_list<Type> types, Compiled compiled) {
    std::string listed;
    for (const Type& type : types) {
        const std::string number = type.number;
        if (!listed.empty()) listed += ", ";
        listed += type.axes ? "View<" + number + ", " + std::to_string(type.axes) + ">" : number;
    }
    return table().emplace(name + ("(" + listed + ")"), compiled).second;
}

bool run_pass(const char* signature, const void* call, long long rows, int threads, bool avx2) {
    const auto found = table().find(signature);
    if (found == table().end()) return false;
    const Rows run = avx2 ? found->second.avx2 : found->second.portable;

    const long long portion = 1 + rows / (threads * kPortionsPerThread);
    std::atomic<long long> next{0};
    auto work = [&] {
        for (long long begin; (begin = next.fetch_add(portion)) < rows;)
            run(call, begin, smaller(begin + portion, rows));
    };
    std::vector<std::thread> others;
    others.reserve(threads);
    try {
        for (int i = 1; i < threads && i < rows; ++i) others.emplace_back(work);
    } catch (const std::system_error&) {  // the system has no more threads to give, and fewer do the same work
    }
    work();
    for (std::thread& other : others) other.join();
    return true;
}

}  // namespace dce::passes
