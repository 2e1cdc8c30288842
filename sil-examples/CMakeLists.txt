# Builds lib<name>.so into build/lib/sil/.
function(backplane_sil name)
  add_library(${name} MODULE ${ARGN})
  target_link_libraries(${name} PRIVATE Backplane::sdk)
  set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/sil)
endfunction()

backplane_sil(chassis chassis/chassis.cpp)
