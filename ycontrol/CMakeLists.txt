pkg_check_modules(ZMQ REQUIRED IMPORTED_TARGET libzmq)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(ycontrol STATIC ${sources})
target_link_libraries(ycontrol PUBLIC model PRIVATE PkgConfig::ZMQ)
