#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "backplane/request.hpp"

namespace backplane::sil {

class Host;

enum class EditStyle : std::uint8_t {
    Edit1,  ///< A call for each changed node at or below the path, leafs too.
    Edit2,  ///< One call for a container or list entry, with childEdits() in a merge.
    Edit3,  ///< One call for a container or list entry.
};

/// Write the forward path only. A committed edit is undone by its reverse, through all phases.
/// An applied one gets `rollback`; without that, `apply` gets the reverse edit.
template <class Change>
struct Phases {
    std::function<void(const Change&)> validate{};
    std::function<void(const Change&)> apply{};
    std::function<void(const Change&)> commit{};
    std::function<void(const Change&)> rollback{};
};

using EditHandlers = Phases<Edit>;
using ChangeHandlers = Phases<std::vector<Edit>>;

struct CallHandlers {
    std::function<void(const Call&)> validate{};
    std::function<void(const Call&)> invoke{};
    std::function<void(const Call&)> postReply{};
};

enum class HookFormat : std::uint8_t {
    Node,     ///< Fires for an edit of the node or of its own leafs, and sees those.
    Subtree,  ///< Fires once for any edits at or below the node, and sees all of it.
};

enum class Stage : std::uint8_t {
    TransactionStart,  ///< An exception refuses the transaction.
    ValidateComplete,
    ApplyComplete,
    CommitComplete,
    RollbackComplete,
    TransactionComplete,
};

enum class Datastore : std::uint8_t { Running, Proposed };
enum class LogLevel : std::uint8_t { Debug, Info, Warning, Error };

/// How Module::addEdit and Module::write change the node at their path.
struct AddOptions {
    std::string operation = "merge";  ///< Or create, replace, delete, remove, insert, move.
    std::string where{};              ///< first, last, before or after.
    std::string point{};              ///< The path of the entry that `where` refers to.
    bool skipCallback = false;
};

/// Hears how a write ended: with null, or with the reason why it failed.
using WriteDone = std::function<void(const Error* failure)>;

/// What the schema says of one node.
struct SchemaInfo {
    struct Extension {
        std::string module;
        std::string name;
        std::string argument;
    };

    std::string name;
    std::string module;
    std::string path;
    /// container, list, leaf, leaf-list, anydata, choice, rpc, action or notification.
    std::string kind;
    std::string type;  ///< The built-in type of a leaf or leaf-list.
    bool config = false;
    std::vector<std::string> keys;
    std::vector<std::string> children;  ///< As module:name, looking through choices.
    std::vector<Extension> extensions;
};

/// Keeps a timer or a watch going until it is cancelled or destroyed.
class BACKPLANE_API [[nodiscard]] Handle {
public:
    Handle() = default;
    explicit Handle(std::function<void()> cancel) : cancel_(std::move(cancel)) {}
    Handle(Handle&& other) noexcept : cancel_(std::exchange(other.cancel_, nullptr)) {}
    Handle& operator=(Handle other) noexcept {
        std::swap(cancel_, other.cancel_);
        return *this;
    }
    ~Handle() { cancel(); }

    void cancel() {
        if (cancel_) std::exchange(cancel_, nullptr)();
    }
    /// Starts a timer's wait again, with this delay or period; also from its own handler. False if
    /// it has ended, or is a watch.
    bool restart(std::chrono::milliseconds delay);
    /// Lets it run for as long as its library is loaded.
    void detach() { cancel_ = nullptr; }

private:
    std::function<void()> cancel_;
};

/// One SIL library's way into the sub-agent; it lives until the library's cleanup has run.
/// Callbacks are registered during init, and run one at a time on the sub-agent's thread.
/// Only write(), notify(), post(), log() and triggerReplay() may be called from other threads.
/// Paths take module names or prefixes. Whatever is wrong with one throws an Error.
class BACKPLANE_API Module {
public:
    struct State;
    Module(Host& host, std::string name);
    Module(const Module&) = delete;
    Module& operator=(const Module&) = delete;
    ~Module();

    void onEdit(const std::string& path, EditHandlers handlers, EditStyle style = EditStyle::Edit3);
    /// One call in each phase, after the edit callbacks, with all of the sub-agent's edits.
    /// `paths` are added to its share where they have no edit callback.
    void onChange(const std::vector<std::string>& paths, ChangeHandlers handlers);
    void onGet(const std::string& path, std::function<void(const Get&)> handler);
    /// The path of an rpc is "/module:name".
    void onRpc(const std::string& path, CallHandlers handlers);
    void onAction(const std::string& path, CallHandlers handlers) {
        onRpc(path, std::move(handlers));
    }

    void onSetHook(const std::string& path, std::function<void(const Edit&)> hook,
                   HookFormat format = HookFormat::Node);
    void onPostSetHook(const std::string& path, std::function<void(const Edit&)> hook,
                       HookFormat format = HookFormat::Node);
    void onTransactionHook(const std::string& path, std::function<void(const Edit&)> hook,
                           HookFormat format = HookFormat::Node);
    /// Hears of every transaction in the server, whatever it changes.
    void onStage(Stage stage, std::function<void(const Context&)> handler);
    /// Hears when a stream gains its first subscriber or loses its last. "" means every stream.
    void onStream(const std::string& stream,
                  std::function<void(const std::string& stream, bool active)> handler);

    /// These enclose a full replay, so that hardware state that no Load named can be swept.
    void onReplayBegin(std::function<void()> handler);
    void onReplayEnd(std::function<void()> handler);
    /// Runs once, after the first replay (init2).
    void onReady(std::function<void()> handler);
    void onCleanup(std::function<void()> handler);

    /// Lets clients subscribe to a stream before its first event.
    void declareStream(const std::string& stream);
    /// Tells the server that this leafref's target need not exist.
    void skipLeafrefValidation(const std::string& path);
    /// Top-level nodes that the server stores if it has never held data of their modules.
    void offerInitialConfig(const Json& config, Check check = Check::InServer);

    /// Only from a Set Hook or Post Set Hook, and not during a replay. `value` is the leaf's
    /// value or the object of the node's children, and null where the operation needs none.
    void addEdit(const std::string& path, const Json& value, const AddOptions& options = {});
    /// Changes running in a transaction of its own, within this sub-agent's scopes. It never
    /// waits: writes are queued, and run in order once the sub-agent is free and connected. `done`
    /// runs on the sub-agent's thread; without it, a failure is logged.
    void write(const std::string& path, const Json& value, const AddOptions& options = {},
               WriteDone done = {});
    /// Asks the server for configuration, within this sub-agent's scopes, and waits for it.
    [[nodiscard]] Data read(const std::string& path, Datastore datastore = Datastore::Running);
    /// The same for every entry of a list or leaf-list.
    [[nodiscard]] std::vector<Data> readAll(const std::string& path,
                                            Datastore datastore = Datastore::Running);

    /// The path of a nested notification has its keys. While the link is down, the last 10,000
    /// wait.
    void notify(const std::string& path, const Json& content, const std::string& stream = "",
                Check check = Check::InServer);
    /// Tells subscribers that state has changed. `value` is the leaf's value, or an object with
    /// the children that have changed. Without one, or with null, the node is gone.
    void publish(const std::string& path, const Json& value);
    void publish(const std::string& path);
    /// Asks for a full replay.
    void triggerReplay();

    Handle after(std::chrono::milliseconds delay, std::function<void()> handler);
    Handle every(std::chrono::milliseconds period, std::function<void()> handler);
    /// Calls back whenever the descriptor is readable. End the watch before closing it.
    Handle watch(int descriptor, std::function<void()> handler);
    /// Runs the handler on the sub-agent's thread.
    void post(std::function<void()> handler);

    void log(LogLevel level, const std::string& text) const;
    [[nodiscard]] const std::string& subsystemId() const;
    /// "/" gives the top-level nodes as children.
    [[nodiscard]] SchemaInfo schema(const std::string& path) const;

private:
    friend class Host;
    std::shared_ptr<State> state_;
};

/// Writes a line to the sub-agent's log, from any thread.
BACKPLANE_API void writeLog(LogLevel level, const std::string& text);

/// Quotes a key's value for a path, whatever characters it holds: "/m:list[name=" + quote(n) + "]".
[[nodiscard]] BACKPLANE_API std::string quote(std::string_view value);

}  // namespace backplane::sil
