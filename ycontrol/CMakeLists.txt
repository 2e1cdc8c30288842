pkg_check_modules(ZMQ REQUIRED IMPORTED_TARGET libzmq)
find_package(Boost 1.74 REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(ycontrol STATIC ${sources})
target_link_libraries(ycontrol PUBLIC model PRIVATE PkgConfig::ZMQ Boost::headers)
