find_package(SQLite3 REQUIRED)

# These files define what loop.cpp, disk_thread.cpp, trial.cpp, node_memory.cpp, router.cpp,
# dealer.cpp and etcd.cpp do, so the linker leaves those out.
# Each schema is compiled once, not at every restart. Calls of operator new can be made to fail.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(simulation ${sources})
target_compile_definitions(simulation PRIVATE TEST_MODELS="${PROJECT_SOURCE_DIR}/tests/models")
target_compile_options(simulation PRIVATE -O1)
target_link_libraries(simulation PRIVATE sdk-code server SQLite::SQLite3)
target_link_options(simulation PRIVATE
                    LINKER:--wrap=_ZN9backplane5model13compileSchemaENS0_9ModuleSetE
                    LINKER:--wrap=_Znwm LINKER:--wrap=_Znam)
