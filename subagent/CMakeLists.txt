file(GLOB sources CONFIGURE_DEPENDS sdk/*.cpp harness/*.cpp)
add_library(sdk-code OBJECT ${sources})
target_include_directories(sdk-code PUBLIC include)
target_link_libraries(sdk-code PUBLIC nlohmann_json::nlohmann_json ycontrol)

add_library(sdk SHARED $<TARGET_OBJECTS:sdk-code>)
add_library(Backplane::sdk ALIAS sdk)
set_target_properties(sdk PROPERTIES OUTPUT_NAME backplane VERSION ${PROJECT_VERSION} SOVERSION 0)
target_include_directories(sdk PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_compile_features(sdk PUBLIC cxx_std_20)
target_link_libraries(sdk PUBLIC nlohmann_json::nlohmann_json PRIVATE ycontrol)

add_executable(backplane-agent main.cpp)
target_link_libraries(backplane-agent PRIVATE sdk ycontrol)

if(BACKPLANE_PYTHON)
  add_subdirectory(python)
endif()
