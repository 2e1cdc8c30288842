#pragma once

// The messages of proto-yang/, as plain structs. An empty string is an absent leaf. Members
// named `ours` hold what backplane-bus adds.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "base/error.hpp"
#include "model/schema/module_set.hpp"
#include "model/syntax/document.hpp"

namespace backplane::ycontrol {

using Strings = std::vector<std::string>;
using Number = std::optional<std::uint32_t>;

/// An anyxml node: its content as `xml` when it is sent, itself as `element` when received.
struct Any {
    std::string xml{};
    const model::Element* element = nullptr;

    explicit operator bool() const { return element != nullptr || !xml.empty(); }
    /// The first child of a received node, or null.
    [[nodiscard]] const model::Element* content() const {
        return element != nullptr ? element->first : nullptr;
    }
};

/// On whose behalf the server asks.
struct Caller {
    std::string transactionId{};
    std::string user{};
    std::string address{};
};

struct Ok {};
struct ShutdownEvent {};
struct ConfigRequest {};
struct TriggerReplay {};

struct Failure {
    struct Details {
        std::string tag{};
        std::string appTag{};
        std::string path{};
        bool undoFailed = false;
    };

    std::uint32_t number = 0;
    std::string transactionId{};
    std::string message{};
    Number index{};
    std::optional<Details> ours{};
};

struct Profile {
    std::string target{};
    std::string start{};
    std::string logLevel{};
    Number timeout{};
    std::string serverId{};
    Number getBulkMax{};
};

/// Where deletes stand among the edits of a change.
struct DeleteOrder {
    bool isReversed = false;  ///< They go from the highest priority number down.
    bool isMixed = false;     ///< They do not go before the others.
};

struct ConfigResponse {
    struct Schemas {
        std::string fingerprint{};
        DeleteOrder deletes{};
        Strings loaded{};            ///< Modules and bundles that were loaded at run time.
        model::ModuleSet modules{};  ///< Empty if the sub-agent has them already.
        std::string store{};         ///< The identity of the server's store.
        Number progressInterval{};   ///< In milliseconds. The server is paced if it gives one.
        Number epoch{};              ///< Only a server of a pair has one.
    };

    std::optional<Profile> profile{};
    Strings bundles{};
    Strings modules{};
    Strings deviations{};
    std::string modpath{};
    std::string datapath{};
    std::string runpath{};
    std::optional<Schemas> ours{};
};

struct LoadEvent {
    bool load = true;
    ConfigResponse config{};
};

struct BundleLoadEvent {
    Strings bundles{};
    Strings modules{};
};

struct Hook {
    std::string path{};
    std::string format{};
    std::string type{};
    bool addedEdit = false;
};

struct StreamCallback {
    std::string stream{};
    bool allStreams = false;
};

struct Registration {
    std::string module{};
    Strings edit1Paths{};
    Strings edit2Paths{};
    Strings edit3Paths{};
    Strings getPaths{};
    Strings rpcNames{};
    Strings actionPaths{};
    Strings postSetHookPaths{};
    std::vector<Hook> setHooks{};
    std::vector<Hook> transactionHooks{};
    std::optional<StreamCallback> streamCallback{};
};

struct SystemCallbacks {
    bool transactionStart = false;
    bool transactionComplete = false;
    bool validateComplete = false;
    bool applyComplete = false;
    bool commitComplete = false;
    bool rollbackComplete = false;
};

struct RegisterRequest {
    struct Extras {
        Strings scopes{};
        Strings skippedLeafrefs{};
        Strings subtreePostSetHooks{};
        Strings streams{};
        Any initialConfig{};
    };

    BundleLoadEvent loaded{};
    std::vector<Registration> registrations{};
    SystemCallbacks system{};
    std::optional<Extras> ours{};
};

struct EditVars {
    std::string insertOp{};
    std::string insertStr{};
    std::string insertMode{};
    Any insertVal{};
    Number priority{};
    bool operationSet = false;
    bool move = false;
    bool skipSilPartial = false;
};

struct ChildEdit {
    std::string operation{};
    std::optional<EditVars> vars{};
    Any newValue{};
    Any currentValue{};
};

struct Edit {
    struct Extras {
        bool skipCallback = false;
        Number wave{};  ///< Of this edit and those after it, where it differs from the one before.
    };

    std::uint32_t id = 0;
    std::string operation{};
    std::string path{};
    Hook hook{};
    std::optional<EditVars> vars{};
    Any newValue{};
    Any currentValue{};
    Any update{};
    Any keys{};
    std::vector<ChildEdit> childEdits{};
    std::optional<Extras> ours{};
};

struct StartTransaction {
    struct Extras {
        bool differencesOnly = false;
        bool inWaves = false;    ///< A reverse edit is only validated, and waits for its phases.
        bool unchanged = false;  ///< A replay has no edits, since the digests agree.
    };

    Caller caller{};
    std::string target{};
    bool validate = false;
    bool reverseEdit = false;
    bool loadConfig = false;
    bool isHookLoad = false;
    bool isHookValidate = false;
    std::vector<Edit> edits{};
    std::optional<Extras> ours{};
    /// More to send, from appendEncoded(), in parts. They arrive as `edits`.
    std::vector<std::string> encodedEdits{};
};

/// Some of the edits of the start-transaction that follows, so that a paced sub-agent can take them
/// in as they come. An edit leaves out what the one before it has said.
struct EditsAhead {
    struct Entry : Edit {
        Number givenId{};  ///< Those of the first part are written as for start-transaction.
    };

    std::string transactionId{};
    std::vector<Entry> edits{};
    std::vector<std::string> encodedEdits{};
};

struct ContinueTransaction {
    struct Extras {
        Number until{};  ///< The last wave to run, or the last step of a rollback.
    };

    std::string transactionId{};
    std::string phase{};
    std::optional<Extras> ours{};  ///< The change runs in waves, so the server leads any undo.
};

struct AddedEdit {
    std::string path{};
    std::string operation{};
    std::string where{};
    std::string point{};
    bool skipCallback = false;
    Any edit{};
};

struct TransactionResponse {
    struct Extras {
        Number next{};  ///< The first step of a rollback that is still to run.
    };

    std::string transactionId{};
    std::vector<AddedEdit> addedEdits{};
    std::optional<Extras> ours{};
};

struct CancelTransaction {
    std::string transactionId{};
};

struct SelectNode {
    std::string name{};
    std::string module{};
};

struct GetRequest {
    struct Select {
        std::vector<SelectNode> nodes{};
    };
    struct Parent {
        Strings keys{};
    };
    struct Extras {
        std::vector<Parent> parents{};
        bool paged = false;  ///< The end of a long list may wait in the sub-agent.
        Number rest{};       ///< Asks for the next page of such an end, and calls nothing.
        bool drop = false;   ///< That end is not wanted.
    };

    Caller caller{};
    std::string flags{};
    Number maxEntries{};
    std::string path{};
    Any keys{};
    Any matches{};
    std::optional<Select> select{};
    std::optional<Extras> ours{};
};

struct GetEntry {
    Any keys{};
    Any values{};
};

struct GetResult {
    bool moreData = false;
    bool matchTestDone = false;
    std::string activeCaseModule{};
    std::string activeCase{};
    std::string origin{};
    GetEntry one{};
    std::vector<GetEntry> entries{};
};

struct GetResponse {
    struct Rest {
        std::uint32_t result = 0;  ///< Which one goes on, counted from 0.
        std::uint32_t id = 0;
    };
    struct Extras {
        std::vector<GetResult> results{};
        std::vector<Rest> rests{};
    };

    std::string transactionId{};
    GetResult result{};
    std::optional<Extras> ours{};
};

struct Notification {
    std::string module{};
    std::string name{};
    std::string time{};
    std::string stream{};
    std::string path{};
    Strings keys{};
    Any content{};
    Any keyLeafs{};  ///< The keys as the first release has them: a leaf for each.
};

struct RpcRequest {
    Caller caller{};
    std::string module{};
    std::string name{};
    Any input{};
};

struct RpcResponse {
    std::string transactionId{};
    Any output{};
};

struct ActionRequest {
    Caller caller{};
    std::string path{};
    Any keys{};
    Any input{};
};

struct ActionResponse {
    std::string transactionId{};
    Any output{};
};

struct TransactionStartHook {
    Caller caller{};
    bool isValidate = false;
    bool isRollback = false;
    bool isRunning = false;
};

struct TransactionCompleteHook {
    std::string transactionId{};
};

struct HookGetRequest {
    std::string path{};
    bool isRunning = false;
};

struct HookGetResponse {
    Any value{};
};

struct StreamCallbackEvent {
    std::string stream{};
    std::string subevent{};
    std::string module{};
    bool allStreams = false;
};

struct CommitCompletenessHook {
    Caller caller{};
    std::string phase{};
    std::string commitType{};
};

// The service db-api, by which a sub-agent acts as a client.

struct DbRegister {};

struct EditRequest {
    struct Patch {
        struct Entry {
            std::string id{};
            std::string operation{};
            std::string target{};
            std::string point{};
            std::string where{};
            Any value{};
        };

        std::string id{};
        std::string comment{};
        std::vector<Entry> edits{};
    };

    std::string target{};
    std::string datastore{};
    std::string encoding{};
    std::string pathFormat{};
    std::string editType{};
    bool skipSil = true;
    std::optional<Patch> patch{};
};

struct GetConfig {
    bool withDefaults = false;
    bool withState = false;
    std::string filter{};
};

struct Config {
    Any data{};
};

struct SubrpcRequest {
    std::string user{};
    std::string module{};
    std::string name{};
    Any method{};
};

struct SubrpcResponse {
    std::string module{};
    std::string name{};
    Any reply{};
};

struct DbLockInit {};

struct DbLock {
    std::string id{};
};

struct DbLockResponse : DbLock {};
struct DbUnlock : DbLock {};

// Only paced peers exchange the rest.

struct Piece {
    std::string text{};
    bool more = false;
};

struct Credit {
    std::uint32_t bytes = 0;
};

/// With the path /, it takes the place of all that the sub-agent has published.
struct Publish {
    std::string path{};
    Any value{};
};

struct Progress {
    std::uint32_t request = 0;
    std::uint32_t done = 0;
    std::uint32_t total = 0;
};

struct VerifyRequest {};

struct VerifyResponse {
    struct Refused {
        std::string path{};
        std::string reason{};
    };

    std::string digest{};  ///< Empty if the sub-agent does not know what it holds.
    std::vector<Refused> refused{};
};

/// Of two servers with one store, that with the higher epoch is the active one.
struct Epoch {
    std::string store{};
    Number epoch{};
};

/// A sub-agent may ask it of a server that it has not joined.
struct EpochRequest : Epoch {};
struct EpochResponse : Epoch {};

using Body = std::variant<
    Ok, Failure, ShutdownEvent, ConfigRequest, ConfigResponse, RegisterRequest, StartTransaction,
    ContinueTransaction, TransactionResponse, CancelTransaction, TriggerReplay, LoadEvent,
    BundleLoadEvent, GetRequest, GetResponse, Notification, RpcRequest, RpcResponse, ActionRequest,
    ActionResponse, TransactionStartHook, TransactionCompleteHook, HookGetRequest, HookGetResponse,
    StreamCallbackEvent, CommitCompletenessHook, DbRegister, EditRequest, GetConfig, Config,
    SubrpcRequest, SubrpcResponse, DbLockInit, DbLock, DbLockResponse, DbUnlock, Piece, Credit,
    Progress, VerifyRequest, VerifyResponse, EditsAhead, Publish, EpochRequest, EpochResponse>;

enum class MessageType : std::uint8_t {
    ServerEvent,
    ServerRequest,
    ServerResponse,
    SubsysEvent,
    SubsysRequest,
    SubsysResponse,
    BusError,
};

struct Message {
    /// What a sub-agent says of itself with config-request and trigger-replay.
    struct Sender {
        std::string instance{};
        std::string fingerprint{};
        bool resume = false;
        std::string store{};  ///< Where the configuration that it holds came from.
        bool paced = false;
        std::string digest{};  ///< The exact one of what it holds, if it can resume.
    };

    std::uint32_t id = 1;
    MessageType type = MessageType::ServerEvent;
    std::string serverId{};
    std::string subsysId{};
    Body body{};
    std::optional<Sender> ours{};
    std::shared_ptr<const model::Document> document{};  ///< Owns what each received Any points to.
    bool isDbApi = false;  ///< It is of that service. Only an Ok or a Failure must be told so.

    template <class T>
    [[nodiscard]] const T* as() const {
        return std::get_if<T>(&body);
    }
};

/// The element name of the body: `ok`, `error`, `start-transaction` and so on.
[[nodiscard]] std::string_view nameOf(const Body& body);
[[nodiscard]] std::string encode(const Message& message);
void appendEncoded(std::string& out, const Edit& edit);
void appendEncoded(std::string& out, const EditsAhead::Entry& edit);
/// Throws an Error that names the fault. By then `message` holds as much of the envelope as was
/// read. Limits are for what comes from a sub-agent.
void decode(std::string_view frame, Message& message,
            const model::Limits& limits = model::noLimits);
[[nodiscard]] bool isSubsystemName(std::string_view name);

constexpr unsigned defaultPriority = 255;
/// Edits have ranks: deletes from 0 to 254, then the others from 256 on, each by priority. Each
/// rank has a wave in the middle of its own, and those around it are for what is nested in an edit.
constexpr unsigned wavesOfARank = 8192;
constexpr unsigned waveCount = 512 * wavesOfARank;
[[nodiscard]] constexpr unsigned waveOfRank(unsigned rank) {
    return rank * wavesOfARank + wavesOfARank / 2;
}
constexpr unsigned defaultWave = waveOfRank(255 + defaultPriority);

/// An undo that spans sub-agents has these parts, and each part has a step for each wave.
enum class UndoPart : std::uint8_t { Rollback, ApplyInsteadOfRollback, Apply, Commit };

/// `wave` is that of the edit to roll back, or else that of the reverse edit.
[[nodiscard]] constexpr unsigned undoStep(UndoPart part, unsigned wave) {
    return part == UndoPart::Rollback ? waveCount - 1 - wave : unsigned(part) * waveCount + wave;
}

constexpr std::uint32_t noInstanceNumber = 409;
constexpr std::string_view attributesNs = "http://yumaworks.com/ns/yumaworks-attrs";
/// The id of every replay's transaction starts with this.
constexpr std::string_view replayPrefix = "replay-";

/// `detailed` adds the fields that the error number cannot carry.
[[nodiscard]] Failure toFailure(const base::Error& error, bool detailed);
[[nodiscard]] base::Error toError(const Failure& failure);
/// True for the error numbers that only say that there is no such data.
[[nodiscard]] bool isNoInstance(const Failure& failure);

}  // namespace backplane::ycontrol
