cmake_minimum_required(VERSION 3.24)
project(check_levels LANGUAGES CXX)

execute_process(COMMAND python3 -c "import sysconfig; print(sysconfig.get_path('purelib'), end='')"
                OUTPUT_VARIABLE ABBA_PYTHON_PATH)
include(../../cmake/core.cmake)
add_executable(check_levels check_levels.cpp)
target_link_libraries(check_levels PRIVATE abba_native -static)
