// Replays passes through the CPU extension's own table and threads.
#include "cpu/passes.h"
#include "replay.h"

int main() {
    return replay::serve([](const std::string& signature, const char* call, int planes, int rows, int) {
        return dce::passes::run_pass(signature.c_str(), call, static_cast<long long>(planes) * rows, 3, false);
    });
}
