find_package(GTest REQUIRED)
pkg_check_modules(YANG REQUIRED IMPORTED_TARGET libyang)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(unit-tests ${sources})
target_compile_definitions(unit-tests PRIVATE TEST_MODELS="${PROJECT_SOURCE_DIR}/tests/models")
target_link_libraries(unit-tests PRIVATE ycontrol GTest::gtest_main PkgConfig::YANG)

# Examples take longer to optimise than to run. The helpers carry the long random runs.
target_compile_options(unit-tests PRIVATE -O1)
file(GLOB_RECURSE examples *_test.cpp)
set_source_files_properties(${examples} PROPERTIES COMPILE_OPTIONS -O0)
target_link_options(unit-tests PRIVATE LINKER:--wrap=_Znwm)
