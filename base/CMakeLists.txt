pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET libsystemd)
find_package(Boost 1.74 REQUIRED)
find_package(spdlog REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(base STATIC ${sources})
target_include_directories(base PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_definitions(base PUBLIC BACKPLANE_VERSION="${PROJECT_VERSION}")
target_link_libraries(base
  PUBLIC fmt::fmt Threads::Threads
  PRIVATE spdlog::spdlog PkgConfig::SYSTEMD Boost::headers)
