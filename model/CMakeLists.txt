pkg_check_modules(YANG REQUIRED IMPORTED_TARGET libyang)
find_package(LibXml2 REQUIRED)
find_package(spdlog REQUIRED)
find_package(ZLIB REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
file(GLOB modules CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/proto-yang/*.yang)
add_library(model STATIC ${sources})
backplane_embed(model built_in_modules ${modules})
target_include_directories(model PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_definitions(model PUBLIC BACKPLANE_VERSION="${PROJECT_VERSION}")
target_link_libraries(model
  PUBLIC fmt::fmt Threads::Threads
  PRIVATE PkgConfig::YANG LibXml2::LibXml2 nlohmann_json::nlohmann_json spdlog::spdlog ZLIB::ZLIB)
