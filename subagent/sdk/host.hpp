#pragma once

#include <list>
#include <mutex>

#include "base/loop.hpp"
#include "subagent/sdk/pages.hpp"
#include "subagent/sdk/participant.hpp"
#include "ycontrol/routing/publication.hpp"

namespace backplane::sil {

/// What a Host needs from whoever connects it to a server.
class Link {
public:
    Link() = default;
    Link(const Link&) = delete;
    Link& operator=(const Link&) = delete;
    virtual ~Link() = default;

    /// Blocks for the answer, or throws an Error.
    virtual ycontrol::Message ask(ycontrol::HookGetRequest request) = 0;
    /// These four are called from any thread.
    virtual void publish(ycontrol::Publish /*message*/, const ycontrol::Publication& /*content*/,
                         const model::SchemaPtr& /*schema*/) {}
    virtual void write(ycontrol::EditRequest request, WriteDone done) = 0;
    virtual void notify(ycontrol::Notification notification) = 0;
    virtual void requestReplay() = 0;
    /// Asks for a replay of differences, after the answer to the current request.
    virtual void requestDifferences() {}
    /// Follows each callback of a request. Between those of a read, it may serve a transaction.
    virtual void progress(std::size_t /*done*/, std::size_t /*total*/) {}
    /// The same from inside a callback, where nothing else may be served.
    virtual void showLife() {}
};

struct Module::State {
    /// A timer or a watch.
    struct Source {
        std::optional<base::Timer> timer;
        std::optional<base::Watch> watch;
        std::function<void()> handler;
        bool isPeriodic = false;
        unsigned starts = 0;
    };

    Host& host;
    std::string name;
    bool isRegistering = true;
    Registrations registrations{};
    std::set<std::shared_ptr<Source>> sources{};
};

/// Holds SIL libraries, and answers the server's messages with their callbacks.
class Host {
public:
    Host(base::Loop& eventLoop, Link& server, std::string subsystemId,
         std::vector<std::string> scopes)
        : loop(eventLoop), link(server), id(std::move(subsystemId)), scopes_(std::move(scopes)) {}
    Host(const Host&) = delete;
    Host& operator=(const Host&) = delete;
    ~Host();

    /// Throws an Error if a callback or a scope does not fit it, and again at each later call.
    void setSchema(const model::SchemaPtr& schema, ycontrol::DeleteOrder deleteOrder,
                   bool skipsRefused = false);
    /// Null at first. May be called from any thread.
    [[nodiscard]] model::SchemaPtr schema() const;
    /// Runs a library's init. Throws an Error that names the library, which is then not hosted.
    void add(const std::string& name, const std::function<void(Module&)>& init);
    /// Runs its cleanup.
    void remove(const std::string& name);
    [[nodiscard]] const Callbacks& callbacks() const { return callbacks_; }

    /// Runs the callbacks for a request or event. `reply` is called once for a request.
    void handle(const ycontrol::Body& body, const std::function<void(ycontrol::Body)>& reply);
    void linkLost();
    /// Its hardware may have lost what was committed.
    void doubt() {
        if (participant_) participant_->doubt();
    }
    [[nodiscard]] bool canResume() const { return participant_ && participant_->canResume(); }
    [[nodiscard]] std::string exactDigest() const {
        return participant_ ? participant_->exactDigest() : "";
    }
    /// The store from which its configuration came. If it holds none, any store is as good.
    [[nodiscard]] const std::string& originOfConfiguration() const {
        return participant_ && participant_->holdsConfiguration() ? replayedFrom_ : serverStore;
    }
    void addEdit(ycontrol::AddedEdit edit);

    base::Loop& loop;
    Link& link;
    const std::string id;
    std::string serverStore;  ///< The identity that the server last gave.

private:
    void index();
    void becomeReady();
    void runStage(Stage stage, const Context& context);
    void takeAhead(const ycontrol::EditsAhead& ahead);
    EditBinder bind(const ycontrol::StartTransaction& request);
    ycontrol::Body runHooks(const ycontrol::StartTransaction& request, const EditBinder& bound);
    ycontrol::Body answer(const ycontrol::Body& body);
    void tellStream(const std::string& stream, bool active);

    std::vector<std::string> scopes_;
    mutable std::mutex schemaMutex_;
    model::SchemaPtr schema_;
    std::list<Module> modules_;
    Callbacks callbacks_;
    std::optional<Participant> participant_;
    Pages pages_;
    std::optional<EditBinder> ahead_;  ///< The edits of the next start-transaction, so far.
    std::exception_ptr failureAhead_;
    std::string replayedFrom_;
    Context transaction_;
    std::set<std::string> activeStreams_;
    std::optional<std::vector<ycontrol::AddedEdit>> added_;  ///< Set while a set hook runs.
};

/// These serve get-request, and rpc-request or action-request. They throw what a callback throws.
[[nodiscard]] ycontrol::GetResponse serveGet(const Callbacks& callbacks,
                                             const model::SchemaPtr& schema,
                                             const ycontrol::GetRequest& request, Link& link,
                                             const Participant& participant);
void serveCall(const Callbacks& callbacks, const model::SchemaPtr& schema,
               const ycontrol::ActionRequest& request, Link& link,
               const std::function<void(std::string output)>& reply);

}  // namespace backplane::sil
