cmake_minimum_required(VERSION 3.25)
project(Backplane VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "An open management plane for network chassis")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

option(BACKPLANE_TESTS "Build the tests" OFF)
option(BACKPLANE_PYTHON "Build the Python SDK, if pybind11 is there" ON)
option(BACKPLANE_WERROR "Treat warnings as errors" $ENV{BACKPLANE_WERROR})
option(BACKPLANE_FUZZ "Link the libFuzzer targets; needs Clang" OFF)
set(BACKPLANE_SANITIZE "" CACHE STRING "Sanitizers, as -fsanitize takes them")

include(cmake/toolchain.cmake)
include(cmake/embed.cmake)

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

add_subdirectory(model)
add_subdirectory(ycontrol)
add_subdirectory(subagent)
add_subdirectory(server)
add_subdirectory(cli)
add_subdirectory(sil-examples)
include(cmake/install.cmake)

if(BACKPLANE_TESTS)
  add_subdirectory(tests)
endif()
