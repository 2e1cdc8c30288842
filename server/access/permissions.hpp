#pragma once

#include <map>
#include <memory>

#include "model/edit/editor.hpp"
#include "server/flags/options.hpp"
#include "server/runtime/client.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::server {

enum class Access : std::uint8_t { Create = 1, Read = 2, Update = 4, Delete = 8, Exec = 16 };

/// What one user may do, by the rules of RFC 8341 that apply to that user.
class Permissions : public std::enable_shared_from_this<Permissions> {
public:
    /// Without `nacm`, everything is allowed.
    Permissions(model::SchemaPtr schema, std::string user, const model::Node* nacm);

    [[nodiscard]] bool isExempt() const { return isExempt_; }
    /// What a request of this user may hold. One who may write nothing has no use for a large one.
    [[nodiscard]] model::Limits requestLimits(std::size_t depth) const;
    /// For a data node, an operation or a notification, whatever holds for its ancestors.
    [[nodiscard]] bool allows(const model::Node& node, Access access) const;
    /// Empty if the user may read everything.
    [[nodiscard]] model::Visible visible() const;
    /// True if the node and all its ancestors can be read.
    [[nodiscard]] bool canRead(const model::Node& node) const;
    [[nodiscard]] bool canRead(const model::Path& path) const;

    /// True if the user can read everything at and below the path.
    [[nodiscard]] bool readsAllAt(const base::NamedPath& path) const;
    /// True if the user may see a card's message about these paths. See subjectsOf().
    [[nodiscard]] bool mayHear(const std::vector<base::NamedPath>& subjects) const;

    /// These throw access-denied.
    void require(const model::Node& node, Access access) const;
    /// Refuses early where success or failure would show what the user cannot read.
    void guard(const model::Node& named, model::EditOperation operation) const;
    void guard(const model::Path& path, model::EditOperation operation) const;
    /// Also enforces ncx:user-write. What hooks added, and what YANG deletes by itself, is free.
    void requireWrite(const model::Delta& change, const ycontrol::Additions& additions) const;

    /// Takes out of an error whatever it says of data that the user cannot read.
    void redact(base::Error& error) const;

private:
    struct Rule {
        enum class Type : std::uint8_t { Any, Operation, Notification, Data };

        Type type = Type::Any;
        std::string module{};
        std::string name{};
        std::optional<model::Path> path{};
        unsigned operations = 0;
        bool permit = false;

        [[nodiscard]] bool concerns(const model::SchemaNode& node) const;
    };

    /// The rules that can decide for one schema node, and what holds if none does.
    struct Verdicts {
        bool isKnown = false;
        std::vector<const Rule*> rules{};
        unsigned defaults = 0;
        unsigned writable = 0;  ///< By ncx:user-write.
    };

    void addRule(const model::Node& rule);
    const Verdicts& verdictsFor(const model::SchemaNode& node) const;
    [[nodiscard]] bool readsAll(const model::Path& path, const model::SchemaNode& below) const;
    [[nodiscard]] bool sees(const model::Node& node) const;
    void requireWrite(const model::Node& node, Access access) const;
    void requireWriteBelow(const model::Node& node, Access access) const;

    model::SchemaPtr schema_;
    std::string user_;
    bool isExempt_;
    bool hasUserWrite_;
    unsigned defaults_ = 0;
    std::vector<Rule> rules_;
    mutable std::vector<Verdicts> verdicts_;
};

/// A card's message may quote any configuration at the path that it is about. A message without a
/// path may quote anything in the card's share.
[[nodiscard]] std::vector<base::NamedPath> subjectsOf(const base::NamedPath& path,
                                                      const ycontrol::Share& share);

using PermissionsPtr = std::shared_ptr<const Permissions>;

/// Keeps each user's permissions until /nacm changes.
class AccessControl {
public:
    AccessControl(const Options& options, std::function<const model::Tree&()> running)
        : options_(options), running_(std::move(running)) {}

    [[nodiscard]] PermissionsPtr of(const Client& client);
    void forget() {
        known_.clear();
        ++generation_;
    }
    /// Rises whenever anybody's permissions may have changed.
    [[nodiscard]] std::uint64_t generation() const { return generation_; }
    /// The counters of /nacm, as XML.
    [[nodiscard]] std::string stateXml() const;

    std::uint32_t deniedOperations = 0;
    std::uint32_t deniedWrites = 0;
    std::uint32_t deniedNotifications = 0;

private:
    const Options& options_;
    std::function<const model::Tree&()> running_;
    std::map<std::pair<std::string, bool>, PermissionsPtr> known_;
    std::uint64_t generation_ = 0;
};

}  // namespace backplane::server
