pkg_check_modules(ZMQ REQUIRED IMPORTED_TARGET libzmq)
pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET libsystemd)
find_package(Boost 1.74 REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(ycontrol STATIC ${sources})
target_link_libraries(ycontrol PUBLIC model PRIVATE PkgConfig::ZMQ PkgConfig::SYSTEMD Boost::headers)
