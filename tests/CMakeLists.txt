add_subdirectory(unit)

# Builds a library for tests alone into build/lib/test/.
function(backplane_test_library name)
  add_library(${name} MODULE ${ARGN})
  target_compile_options(${name} PRIVATE -O0)
  set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/test)
endfunction()

backplane_test_library(recorder sil/recorder.cpp)
target_link_libraries(recorder PRIVATE Backplane::sdk)
backplane_test_library(duo sil/duo.cpp)
target_link_libraries(duo PRIVATE Backplane::sdk)
add_subdirectory(fuzz)
