file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(backplane ${sources})
target_link_libraries(backplane PRIVATE ycontrol)
