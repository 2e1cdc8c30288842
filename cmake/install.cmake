# The build tree has the layout of an installation, so SIL code builds against either.
include(CMakePackageConfigHelpers)
set(package ${PROJECT_BINARY_DIR}/lib/cmake/Backplane)
configure_file(cmake/BackplaneConfig.cmake ${package}/BackplaneConfig.cmake COPYONLY)
write_basic_package_version_file(${package}/BackplaneConfigVersion.cmake
                                 COMPATIBILITY AnyNewerVersion)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/subagent/include ${PROJECT_BINARY_DIR}/include SYMBOLIC)
configure_file(cmake/backplane.pc.in ${PROJECT_BINARY_DIR}/lib/pkgconfig/backplane.pc @ONLY)

# Installs a program with its manual page and completion. With CONFIG, also a file for --config
# that starts with the lines of that one and goes on with every flag.
function(backplane_install_program program component)
  cmake_parse_arguments(PARSE_ARGV 2 arg "" CONFIG "")
  set(shared ${PROJECT_BINARY_DIR}/share)
  file(MAKE_DIRECTORY ${shared})
  add_custom_command(OUTPUT ${shared}/${program}.1 DEPENDS ${program}
                     COMMAND ${program} --help-man > ${shared}/${program}.1)
  set(made ${shared}/${program}.1)
  if(arg_CONFIG)
    set(start ${PROJECT_SOURCE_DIR}/deploy/config/${arg_CONFIG})
    add_custom_command(OUTPUT ${shared}/${arg_CONFIG} DEPENDS ${program} ${start}
                       COMMAND ${CMAKE_COMMAND} -E copy ${start} ${shared}
                       COMMAND ${program} --help-config >> ${shared}/${arg_CONFIG})
    list(APPEND made ${shared}/${arg_CONFIG})
    install(FILES ${shared}/${arg_CONFIG} DESTINATION share/backplane COMPONENT ${component})
    install(FILES deploy/systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME ${program}.conf
            COMPONENT ${component})
  endif()
  add_custom_target(${program}-help ALL DEPENDS ${made})
  install(TARGETS ${program} DESTINATION bin COMPONENT ${component})
  install(FILES ${shared}/${program}.1 DESTINATION share/man/man1 COMPONENT ${component})
  install(FILES deploy/completion.bash DESTINATION share/bash-completion/completions
          RENAME ${program} COMPONENT ${component})
endfunction()

backplane_install_program(backplaned server CONFIG backplaned.conf)
install(FILES deploy/systemd/backplaned.service DESTINATION lib/systemd/system COMPONENT server)
install(FILES sil-examples/chassis/example-chassis.yang DESTINATION share/backplane
        COMPONENT server)

backplane_install_program(backplane-agent agent CONFIG agent.conf)
install(FILES deploy/systemd/backplane-agent@.service DESTINATION lib/systemd/system
        COMPONENT agent)
install(TARGETS sdk LIBRARY DESTINATION lib COMPONENT agent NAMELINK_COMPONENT dev)
install(TARGETS chassis DESTINATION lib/backplane/sil COMPONENT agent)

backplane_install_program(backplane client)
install(DIRECTORY docs/ DESTINATION share/doc/backplane COMPONENT client)

install(DIRECTORY subagent/include/ DESTINATION include COMPONENT dev)
install(DIRECTORY ${PROJECT_BINARY_DIR}/lib/cmake ${PROJECT_BINARY_DIR}/lib/pkgconfig
        DESTINATION lib COMPONENT dev)
