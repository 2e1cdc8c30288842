#include <csignal>

#include "cli/input/command.hpp"

int main(int argc, char** argv) {
    std::signal(SIGPIPE, SIG_IGN);
    return backplane::cli::execute({argv + 1, argv + argc});
}
