#pragma once

#include "backplane/sil.hpp"

namespace backplane::sil {

struct HarnessOptions {
    /// What backplaned takes for --module, and MODULE:FEATURE as for --feature.
    std::vector<std::string> modules{};
    std::vector<std::string> modpath{};
    std::vector<std::string> scopes{};  ///< --own
};

/// Tests SIL code with no server. It keeps a configuration, checks each edit against the modules,
/// and runs the callbacks in the server's order on the calling thread. A refusal throws an Error,
/// after the undo. Data is in the form that callbacks use.
class BACKPLANE_API Harness {
public:
    struct Event {
        std::string path;
        std::string stream;
        Json content;
    };

    /// Starts the code and replays the empty configuration.
    Harness(const HarnessOptions& options, std::function<void(Module&)> init);
    /// The same for a library's file.
    Harness(const HarnessOptions& options, const std::string& library);
    Harness(const Harness&) = delete;
    Harness& operator=(const Harness&) = delete;
    ~Harness();

    /// Commits one change, given as for Module::addEdit. At "/", `value` holds top-level nodes.
    void edit(const std::string& path, const Json& value, const AddOptions& options = {});
    void remove(const std::string& path) { edit(path, nullptr, {"delete"}); }
    /// Configuration with defaults, and state. Null if there is none; an array if the path lacks
    /// keys. State that does not fit the schema throws.
    [[nodiscard]] Json get(const std::string& path = "/");
    /// Runs an rpc or an action, and returns its output.
    Json call(const std::string& path, const Json& input = nullptr);
    /// The notifications since the last call.
    [[nodiscard]] std::vector<Event> takeEvents();
    /// Gives a stream its first subscriber, or takes its last.
    void setSubscribed(const std::string& stream, bool active);
    /// Lets timers, watches and posted work run. Throws the first error among them.
    void wait(std::chrono::milliseconds time);
    /// Runs cleanup and init, and replays the configuration, as for a card that has restarted.
    void restart();

private:
    class State;
    std::unique_ptr<State> state_;
};

}  // namespace backplane::sil
