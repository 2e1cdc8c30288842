#include <malloc.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <csignal>
#include <iostream>

#include "base/log.hpp"
#include "base/text.hpp"
#include "server/daemon.hpp"
#include "server/datastore/boot.hpp"
#include "server/runtime/client.hpp"

namespace {

using namespace backplane;

void prepareProcess() {
    // Everything that the server creates is private, unless a flag says otherwise.
    ::umask(0077);
    std::signal(SIGPIPE, SIG_IGN);
    std::signal(SIGXFSZ, SIG_IGN);
    std::signal(SIGHUP, SIG_IGN);
    // What one step of a large request frees, the next can use, on any thread and with no page
    // fault.
    ::mallopt(M_ARENA_MAX, 1);
    ::mallopt(M_MMAP_THRESHOLD, 32 << 20);
    ::mallopt(M_TRIM_THRESHOLD, 16 << 20);
    rlimit files{};
    ::getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    ::setrlimit(RLIMIT_NOFILE, &files);
}

server::Outcome run(const server::Options& options) {
    if (!options.exportFile.empty() && !std::filesystem::is_directory(options.dataDir)) {
        throw base::Error(ErrorTag::OperationFailed, "there is no data folder " + options.dataDir);
    }
    const bool onlyReads = !options.exportFile.empty() && options.importFile.empty();
    server::StoreFile store(options.dataDir, options.history,
                            onlyReads ? server::FolderUse::Read : server::FolderUse::Write);
    if (options.exportFile.empty() && options.importFile.empty()) return serve(options, store);
    options.importFile.empty() ? exportRunning(store, options) : importRunning(store, options);
    return server::Outcome::Stopped;
}

}  // namespace

int main(int argc, char** argv) {
    try {
        server::Options options;
        if (const auto status = options.parse(argc, argv)) return *status;
        log::configure("backplaned", options.logLevel);
        prepareProcess();
        const auto program = std::filesystem::read_symlink("/proc/self/exe");
        if (run(options) == server::Outcome::Stopped) return 0;
        ::execv(program.c_str(), argv);
        throw base::systemError("cannot restart " + program.string());
    } catch (...) {
        for (const auto& error : server::currentErrors())
            std::cerr << "backplaned: " << base::printable(error.describe()) << '\n';
        return 1;
    }
}
