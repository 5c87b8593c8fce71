# abba_native: the CPU back end and projectors, free of Python, so that they also cross-compile.

if(MSVC)
  message(FATAL_ERROR "abba's kernels use the vector types of GCC and Clang. On Windows, build with "
                      "Clang and Ninja: set CXX=clang++ and CMAKE_GENERATOR=Ninja.")
endif()

find_path(ABBA_EIGEN_DIR Eigen/SVD
  HINTS ${ABBA_PYTHON_PATH}
  PATH_SUFFIXES cmeel.prefix/include/eigen3 eigen3
  NO_CACHE NO_CMAKE_FIND_ROOT_PATH REQUIRED)

add_library(abba_settings INTERFACE)
target_compile_features(abba_settings INTERFACE cxx_std_17)
target_include_directories(abba_settings INTERFACE "${CMAKE_CURRENT_LIST_DIR}/../cpp")
target_compile_options(abba_settings INTERFACE -Wall -Wextra -fno-math-errno -fopenmp-simd)
if(MINGW)  # its GCC cannot align the stack for AVX
  target_compile_options(abba_settings INTERFACE -Wa,-muse-unaligned-vector-move)
endif()
if(CMAKE_CXX_COMPILER_ID MATCHES Clang)  # `omp simd` is a hint, which it need not follow
  target_compile_options(abba_settings INTERFACE -Wno-pass-failed)
endif()
if(ABBA_WERROR)
  target_compile_options(abba_settings INTERFACE -Werror)
endif()
if(ABBA_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(abba_settings INTERFACE ${sanitizers} -O1 -g1)
  target_link_options(abba_settings INTERFACE ${sanitizers})
endif()

set(cpp "${CMAKE_CURRENT_LIST_DIR}/../cpp")
file(GLOB native_sources CONFIGURE_DEPENDS "${cpp}/cpu/*.cpp" "${cpp}/projectors/*.cpp"
     "${cpp}/rows/*.cpp")
add_library(abba_native STATIC ${native_sources})
target_include_directories(abba_native SYSTEM PRIVATE "${ABBA_EIGEN_DIR}")
find_package(Threads REQUIRED)
target_link_libraries(abba_native PUBLIC abba_settings Threads::Threads)

function(add_simd_level name)
  add_library(kernels_${name} OBJECT "${cpp}/kernels/kernels.cpp")
  target_link_libraries(kernels_${name} PRIVATE abba_settings)
  target_compile_definitions(kernels_${name} PRIVATE ABBA_SIMD=${name} ABBA_SIMD_${name})
  target_compile_options(kernels_${name} PRIVATE -ffp-contract=fast -fno-trapping-math ${ARGN})
  target_sources(abba_native PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

add_simd_level(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  add_simd_level(avx2 -mavx2 -mfma)
  add_simd_level(avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64|ARM64")
  add_simd_level(neon)
endif()
