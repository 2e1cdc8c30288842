#include "server/bus/local_agent.hpp"

#include <dlfcn.h>

#include <thread>

#include "backplane/agent.hpp"
#include "base/error.hpp"

namespace backplane::server {

std::shared_ptr<void> hostLibraries(const Options& options, const std::string& endpoint,
                                    std::function<void(std::string)> failed) {
    using Callback = std::function<void()>;
    void* sdk = dlopen("libbackplane.so.0", RTLD_NOW | RTLD_LOCAL);
    void* entry = sdk != nullptr ? dlsym(sdk, "backplaneHostLibraries") : nullptr;
    if (entry == nullptr)
        throw base::Error(ErrorTag::OperationFailed,
                          std::string("--library needs the sub-agent's SDK: ") + dlerror());
    sil::AgentOptions agent{localSubsystemId, endpoint, options.libraries, options.runpath};
    agent.logLevel = options.logLevel;
    Callback run;
    Callback stop;
    reinterpret_cast<void (*)(const sil::AgentOptions&, Callback&, Callback&)>(entry)(agent, run,
                                                                                      stop);
    return std::make_shared<std::jthread>(
        [run, stop, failed = std::move(failed)](const std::stop_token& token) {
            const std::stop_callback onStop(token, stop);
            try {
                run();
            } catch (const std::exception& error) {
                failed(error.what());
            }
        });
}

}  // namespace backplane::server
