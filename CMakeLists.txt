cmake_minimum_required(VERSION 3.18)
project(dcedenoise LANGUAGES NONE)

option(DCEDENOISE_STRICT "Require a compiler, and treat its warnings as errors" OFF)

# CuPy compiles these at run time.
install(DIRECTORY kernels/ DESTINATION dcedenoise/kernels PATTERN "cpu" EXCLUDE)

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  find_package(Python 3.11 COMPONENTS Interpreter Development.Module)
endif()
if(NOT CMAKE_CXX_COMPILER OR NOT Python_FOUND)
  if(DCEDENOISE_STRICT)
    message(FATAL_ERROR "No C++ compiler or no Python headers.")
  endif()
  message(WARNING "No C++ compiler or no Python headers: dcedenoise will use its slow NumPy back end.")
  return()
endif()

find_package(nanobind CONFIG REQUIRED)

find_package(Threads REQUIRED)
file(GLOB passes CONFIGURE_DEPENDS kernels/cpu/*.cpp)

# A top-level module, so that it is still found when the checkout's own package shadows the installed one.
nanobind_add_module(_dcedenoise_cpu NOMINSIZE NB_SUPPRESS_WARNINGS ${passes} kernels/median/cpu/portable.cpp)
target_compile_features(_dcedenoise_cpu PRIVATE cxx_std_17)
target_link_libraries(_dcedenoise_cpu PRIVATE Threads::Threads)
if(NOT MSVC)
  # Fused multiply-adds would round differently from NumPy. The other two change no result, and let loops become SIMD.
  target_compile_options(_dcedenoise_cpu PRIVATE -ffp-contract=off -fno-math-errno -fno-trapping-math)
endif()

# nanobind only converts the arguments of each call, so optimising it would waste the compiler's time.
if(TARGET nanobind-static AND NOT MSVC)
  target_compile_options(nanobind-static PRIVATE -Og)
endif()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_sources(_dcedenoise_cpu PRIVATE kernels/median/cpu/avx2.cpp)
  target_compile_definitions(_dcedenoise_cpu PRIVATE DCE_AVX2)
  set_source_files_properties(kernels/median/cpu/avx2.cpp PROPERTIES COMPILE_OPTIONS "$<IF:$<CXX_COMPILER_ID:MSVC>,/arch:AVX2,-mavx2>")
endif()

if(DCEDENOISE_STRICT)
  target_compile_options(_dcedenoise_cpu PRIVATE -Wall -Wextra -Wshadow -Werror)
endif()

install(TARGETS _dcedenoise_cpu LIBRARY DESTINATION .)
