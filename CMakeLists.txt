cmake_minimum_required(VERSION 3.24)
project(abba LANGUAGES CXX)

option(ABBA_WERROR "Treat compiler warnings as errors" OFF)
option(ABBA_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
set(ABBA_CUDA AUTO CACHE STRING "Build the CUDA back end: 1 (or fail), 0, or AUTO")
set(ABBA_NVCC "" CACHE STRING "The nvcc to build it with, such as that of a CUDA 12 toolkit")
set(ABBA_CUDA_ARCHITECTURES "" CACHE STRING "Such as 70;80, oldest first; by default all generations")

include(cmake/python.cmake)
include(cmake/core.cmake)
include(cmake/cuda.cmake)

pybind11_add_module(_core NO_EXTRAS
  cpp/bindings/checkpoint.cpp cpp/bindings/denoise.cpp cpp/bindings/fourier.cpp
  cpp/bindings/module.cpp cpp/bindings/projectors.cpp cpp/bindings/rows.cpp
  cpp/bindings/solver.cpp)
target_link_libraries(_core PRIVATE abba_native)
target_compile_definitions(_core PRIVATE
  ABBA_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}"
  ABBA_CUDA_BUILD="${cuda_build}")
install(TARGETS _core DESTINATION abba)
