#pragma once

#include <any>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "backplane/data.hpp"

namespace backplane::sil {

/// Who asks, and for what.
struct Context {
    std::string transactionId;
    std::string user;
    std::string clientAddress;
    std::string target;  ///< "running" or "candidate"; for a read, "running" or "operational".
    bool validateOnly = false;  ///< No apply or commit will follow.
    bool reverse = false;       ///< It undoes an earlier change.
    bool replay = false;
};

struct Key {
    std::string list;
    std::string name;
    std::string value;
    bool operator==(const Key&) const = default;
};

/// What every callback for one node can ask.
class BACKPLANE_API Request {
public:
    struct State;

    [[nodiscard]] const Context& context() const;
    /// The instance, with module names: /example-chassis:chassis/card[slot='1']
    [[nodiscard]] std::string path() const;
    /// The same without keys.
    [[nodiscard]] std::string schemaPath() const;
    /// The known keys of this node and the lists above it, outermost first.
    [[nodiscard]] std::vector<Key> keys() const;
    /// Their values in the form of RFC 7951, as an array.
    [[nodiscard]] Json keyValues() const;
    /// The innermost key of that name; "list/key" names another. Nothing if it is not known.
    [[nodiscard]] std::optional<std::string> findKey(std::string_view name) const;
    /// The same, or an Error.
    [[nodiscard]] std::string key(std::string_view name) const;
    /// Carries anything from one phase or step to the next. It is destroyed after the last.
    [[nodiscard]] std::any& slot() const;

protected:
    explicit Request(std::shared_ptr<State> state) : state_(std::move(state)) {}

    std::shared_ptr<State> state_;
};

enum class Operation : std::uint8_t { Create, Merge, Replace, Delete, Load };

/// Where a new or moved entry of a user-ordered list goes. Follow these in the order of the edits.
struct Position {
    enum class Where : std::uint8_t { Unchanged, First, Last, After };

    Where where = Where::Unchanged;
    Data after{};  ///< The entry in front, with its keys alone.
    bool moved = false;
};

/// A change to one child, within an EDIT2 merge.
struct ChildEdit {
    Operation operation;
    Data current;
    Data update;
    Position position;
};

/// A change to one node. Its values cover the node's subtree, down to the next callback.
class BACKPLANE_API Edit : public Request {
public:
    struct State;
    explicit Edit(const std::shared_ptr<State>& state);

    [[nodiscard]] Operation operation() const;
    /// True for Create and for Load.
    [[nodiscard]] bool created() const;
    [[nodiscard]] bool deleted() const { return operation() == Operation::Delete; }
    /// The node as it was, and as it will be. Either can be none.
    [[nodiscard]] Data current() const;
    [[nodiscard]] Data update() const;
    /// In an EDIT3 merge, the keys and what changed; otherwise the same as update().
    [[nodiscard]] Data written() const;
    /// True if the value at the relative path differs between current() and update().
    [[nodiscard]] bool changed(std::string_view path) const;
    [[nodiscard]] Position position() const;
    /// Deletes come first. Empty unless this is an EDIT2 merge.
    [[nodiscard]] std::vector<ChildEdit> childEdits() const;
    /// Its sil-priority, from 1 to 255.
    [[nodiscard]] unsigned priority() const;
    [[nodiscard]] bool addedByHook() const;
};

/// A read of one container, list, leaf, leaf-list or choice. The server filters what it gets, so
/// the hints here only save work. A list's own keys are in keys() where the client gave them.
class BACKPLANE_API Get : public Request {
public:
    struct State;
    explicit Get(const std::shared_ptr<State>& state);

    /// Answers with the object of a container's or a choice's children, with one list entry, or
    /// with one value. An array adds each of its items. No call means that there is no such data.
    void add(const Json& value, Check check = Check::InServer) const;
    /// False if the client has no use for that child.
    [[nodiscard]] bool wants(std::string_view child) const;
    /// Leafs and the values that the client wants them to have.
    [[nodiscard]] std::vector<Data> matches() const;
    /// For a choice. Nodes of any other case are then left out.
    void setActiveCase(const std::string& name) const;
    /// An identity of ietf-origin, such as "learned", for configuration nodes in this answer.
    void setOrigin(const std::string& origin) const;

    /// A long list can be sent in pages: add at most limit() entries that follow after(), and
    /// call setMore() if there are more. after() is empty for the first page.
    [[nodiscard]] std::size_t limit() const;
    [[nodiscard]] const std::vector<Key>& after() const;
    void setMore() const;
};

/// An rpc or an action. Its input has been checked, and has its defaults.
class BACKPLANE_API Call : public Request {
public:
    struct State;
    explicit Call(const std::shared_ptr<State>& state);

    [[nodiscard]] Data input() const;
    /// Sets the object of the output's children. Without it, the client gets <ok/>.
    void reply(const Json& output, Check check = Check::InServer) const;
};

}  // namespace backplane::sil
