# abba._cuda, where nvcc and its libraries are found. Sets cuda_build to what `abba info` reports.
#
# nvcc is called directly: CMake's CUDA language cannot use the toolkit that pip installs, which
# has versioned library names only.

# pip's wheels, in the build's environment and in the one that abba is installed into.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import sysconfig; print(sysconfig.get_path('platlib'), end='')"
  OUTPUT_VARIABLE site_packages)
set(pip_folders ${ABBA_PYTHON_PATH} "${site_packages}")

# The libraries' headers are copied here, as pip's folder may also hold those of another runtime.
set(library_headers "${CMAKE_BINARY_DIR}/cuda-headers")

# Finds cuBLAS or cuFFT, in the toolkit or else among pip's wheels, with the header beside it.
function(find_cuda_library name major header)
  set(roots ${cuda_roots})
  foreach(folder IN LISTS pip_folders)
    list(APPEND roots "${folder}/nvidia/cu${cuda_major}" "${folder}/nvidia/${name}")
  endforeach()
  find_library(library "lib${name}.so.${major}" HINTS ${roots} PATH_SUFFIXES lib64 lib NO_CACHE)
  cmake_path(GET library PARENT_PATH folder)
  find_path(headers ${header} HINTS "${folder}/.." ${roots} PATH_SUFFIXES include NO_CACHE)
  if(library AND headers)
    set(${name} "${library}" PARENT_SCOPE)
    file(GLOB own_headers "${headers}/${name}*.h")
    foreach(path IN LISTS own_headers)
      cmake_path(GET path FILENAME file)
      configure_file("${path}" "${library_headers}/${file}" COPYONLY)
    endforeach()
    set(cuda_folders ${cuda_folders} "${folder}" PARENT_SCOPE)
  endif()
endfunction()

# Sets cuda_missing to the reason if `nvcc` and the libraries cannot build the module.
macro(inspect_toolkit)
  execute_process(COMMAND "${nvcc}" --version OUTPUT_VARIABLE cuda_version)
  string(REGEX MATCH "release (([0-9]+)\\.[0-9]+)" cuda_version "${cuda_version}")
  set(cuda_version "${CMAKE_MATCH_1}")
  set(cuda_major "${CMAKE_MATCH_2}")
  # The nvcc on the PATH may be a script, so it is asked where it really is.
  execute_process(COMMAND "${nvcc}" -ccbin "${CMAKE_CXX_COMPILER}" --dryrun -c -x cu /dev/null
                  OUTPUT_QUIET ERROR_VARIABLE steps)
  file(REAL_PATH "${nvcc}" cuda_root)
  cmake_path(GET cuda_root PARENT_PATH cuda_root)
  if(steps MATCHES "_HERE_=([^\n]+)")
    set(cuda_root "${CMAKE_MATCH_1}")
  endif()
  cmake_path(GET cuda_root PARENT_PATH cuda_root)
  file(GLOB cuda_roots "${cuda_root}" "${cuda_root}/targets/*")  # the second is conda's layout
  find_path(runtime_headers cuda_runtime.h HINTS ${cuda_roots} PATH_SUFFIXES include NO_CACHE)
  find_library(cudart libcudart_static.a HINTS ${cuda_roots} PATH_SUFFIXES lib64 lib NO_CACHE)
  set(cuda_includes "${library_headers}" "${runtime_headers}" "${runtime_headers}/cccl")
  math(EXPR cufft_major "0${cuda_major} - 1")
  find_cuda_library(cublas "${cuda_major}" cublas_v2.h)
  find_cuda_library(cufft "${cufft_major}" cufft.h)
  set(nvcc_command "${nvcc}" -ccbin "${CMAKE_CXX_COMPILER}" -std=c++17 -Wno-deprecated-gpu-targets)
  file(WRITE "${CMAKE_BINARY_DIR}/trial.cu" "#include <memory>\n__global__ void kernel() {}\n")
  if(NOT cuda_major MATCHES "^1[23]$")
    set(cuda_missing "nvcc is not version 12 or 13")
  elseif(NOT (runtime_headers AND cublas AND cufft AND cudart))
    set(cuda_missing "nvcc was found, but not cuBLAS, cuFFT and the CUDA runtime")
  else()
    execute_process(COMMAND ${nvcc_command} -c trial.cu WORKING_DIRECTORY "${CMAKE_BINARY_DIR}"
                    RESULT_VARIABLE trial_failed)
    if(trial_failed)
      set(cuda_missing "nvcc does not work with this C++ compiler")
    endif()
  endif()
endmacro()

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  set(cuda_missing "it is built on Linux only")
elseif(ABBA_CUDA AND ABBA_NVCC)
  set(nvcc "${ABBA_NVCC}")
  inspect_toolkit()
elseif(ABBA_CUDA)
  find_program(pip_nvcc nvcc HINTS ${ABBA_PYTHON_PATH} PATH_SUFFIXES nvidia/cu13/bin
               NO_DEFAULT_PATH NO_CACHE)
  if(pip_nvcc)
    set(nvcc "${pip_nvcc}")
  endif()
  find_program(nvcc nvcc HINTS ENV CUDA_HOME ENV CUDA_PATH PATHS /usr/local/cuda PATH_SUFFIXES bin
               NO_CACHE)
  if(nvcc)
    inspect_toolkit()
  else()
    set(cuda_missing "no CUDA toolkit was found")
  endif()
else()
  set(cuda_missing "it was turned off with ABBA_CUDA=0")
endif()

if(cuda_missing)
  if(ABBA_CUDA AND (ABBA_NVCC OR NOT ABBA_CUDA STREQUAL "AUTO"))
    message(FATAL_ERROR "The CUDA back end was asked for, but cannot be built: ${cuda_missing}")
  endif()
  message(STATUS "Skipping the CUDA back end: ${cuda_missing}")
  set(cuda_build "${cuda_missing}")
  return()
endif()

# Code for one generation runs on its later minor versions, and the PTX on all that follow.
execute_process(COMMAND "${nvcc}" --list-gpu-code OUTPUT_VARIABLE known COMMAND_ERROR_IS_FATAL ANY)
set(cuda_build "CUDA ${cuda_version} for")
if(NOT ABBA_CUDA_ARCHITECTURES)
  set(ABBA_CUDA_ARCHITECTURES 60 70 75 80 90 100 120)
endif()
foreach(architecture IN LISTS ABBA_CUDA_ARCHITECTURES)
  if(known MATCHES "sm_${architecture}(\n|$)")
    list(APPEND nvcc_command -gencode arch=compute_${architecture},code=sm_${architecture})
    string(APPEND cuda_build " sm_${architecture}")
    list(APPEND architectures ${architecture})
  endif()
endforeach()
if(NOT architectures)
  message(FATAL_ERROR "CUDA ${cuda_version} cannot build for ABBA_CUDA_ARCHITECTURES=${ABBA_CUDA_ARCHITECTURES}")
endif()
list(GET architectures 0 oldest)
list(GET architectures -1 newest)
string(APPEND cuda_build " and PTX")
list(APPEND nvcc_command -gencode arch=compute_${newest},code=compute_${newest} --threads 0 -O3
     --extended-lambda -Xcompiler=-fPIC,-fvisibility=hidden,-Wall,-Wextra
     -I "${PROJECT_SOURCE_DIR}/cpp")
foreach(folder IN LISTS cuda_includes)
  list(APPEND nvcc_command -isystem "${folder}")
endforeach()
if(ABBA_WERROR)
  list(APPEND nvcc_command -Werror all-warnings -Xcompiler=-Werror)
endif()

pybind11_add_module(_cuda NO_EXTRAS
  cuda/array.cpp cuda/bind_kernels.cpp cuda/memory.cpp cuda/module.cpp cuda/runtime.cpp
  cuda/transfers.cpp)
target_compile_definitions(_cuda PRIVATE ABBA_OLDEST_CAPABILITY=${oldest})
foreach(name solve array_kernels corrections denoise filtering gridding metal rebinning rows
             selecting shrink)
  add_custom_command(OUTPUT ${name}.o DEPFILE ${name}.d VERBATIM
    COMMAND ${nvcc_command} -MD -MF ${name}.d -c "${PROJECT_SOURCE_DIR}/cuda/${name}.cu" -o ${name}.o)
  target_sources(_cuda PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/${name}.o")
endforeach()
target_include_directories(_cuda SYSTEM PRIVATE ${cuda_includes})
target_link_libraries(_cuda PRIVATE abba_settings "${cublas}" "${cufft}" "${cudart}"
  Threads::Threads dl rt)
target_link_options(_cuda PRIVATE LINKER:--exclude-libs,ALL)  # ASTRA brings a runtime of its own

# The libraries are found beside the package, where pip puts them, or else where they were built with.
set(cublas_paths "$ORIGIN/../nvidia/cu13/lib" "$ORIGIN/../nvidia/cublas/lib"
  "$ORIGIN/../nvidia/cufft/lib")
if(NOT pip_nvcc)
  list(APPEND cublas_paths ${cuda_folders})
endif()
set_target_properties(_cuda PROPERTIES INSTALL_RPATH "${cublas_paths}")
install(TARGETS _cuda DESTINATION abba)
