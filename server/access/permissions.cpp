#include "server/access/permissions.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "model/edit/settle.hpp"

namespace backplane::server {
namespace {

using model::Kind;
using model::Node;
using model::SchemaNode;

constexpr std::string_view nacmModule = "ietf-netconf-acm";
constexpr std::array accessNames{"create", "read", "update", "delete", "exec"};
constexpr unsigned everything = 31;
constexpr unsigned writes =
    unsigned(Access::Create) | unsigned(Access::Update) | unsigned(Access::Delete);
constexpr std::size_t maxElementsOfAReader = 500'000;
constexpr std::size_t maxKnownUsers = 1024;

unsigned accessFrom(std::string_view words) {
    unsigned bits = words == "*" ? everything : 0;
    for (std::size_t i = 0; i < accessNames.size(); ++i)
        bits |= words.find(accessNames.at(i)) != std::string::npos ? 1U << i : 0;
    return bits;
}

const char* nameOf(Access access) {
    return accessNames.at(std::size_t(std::countr_zero(unsigned(access))));
}

Node::Instances childrenNamed(const Node* parent, std::string_view name) {
    return {parent != nullptr ? parent->child(name) : nullptr};
}

/// Extensions hold for all below the node that has them.
const model::Extension* inherited(const SchemaNode& node, std::string_view module,
                                  std::string_view name) {
    const auto* own = node.extension(module, name);
    return own != nullptr || node.owner == nullptr ? own : inherited(*node.owner, module, name);
}

/// RFC 8341 section 3.2.5: deleted because another case was chosen or its `when` turned false.
bool isSideEffect(const Node& parent, const SchemaNode& deleted) {
    for (const auto* branch = deleted.owner; branch->kind == Kind::Case;
         branch = branch->owner->owner) {
        if (!model::hasWrittenNodes(parent, *branch) &&
            model::hasWrittenNodes(parent, *branch->owner))
            return true;
    }
    return model::falseCondition({&parent}, deleted) != nullptr;
}

/// Replaces $USER. False if the name is no value of such a key, so that the path names nothing.
bool putUser(model::Path& path, const std::string& user) {
    for (auto& [schema, keys] : path.steps) {
        for (std::size_t i = 0; i < keys.size(); ++i) {
            if (keys[i] != model::userVariable) continue;
            auto value =
                model::tryParseValue(schema->keys.empty() ? *schema : *schema->keys[i], user);
            if (!value) return false;
            keys[i] = std::move(value->text);
        }
    }
    return true;
}

/// Whether a rule's keys take the instances at and below a path, where open keys stand for any.
ycontrol::Verdict overlap(const model::Path& rule, const model::Path& path) {
    auto verdict = ycontrol::Verdict::Yes;
    for (std::size_t depth = 0; depth < rule.steps.size(); ++depth) {
        const auto& wanted = rule.steps[depth].keys;
        for (std::size_t i = 0; i < wanted.size(); ++i) {
            const bool isGiven = depth < path.steps.size() && i < path.steps[depth].keys.size() &&
                                 path.steps[depth].keys[i];
            if (wanted[i] && !isGiven) verdict = ycontrol::Verdict::Unknown;
            if (wanted[i] && isGiven && wanted[i] != path.steps[depth].keys[i])
                return ycontrol::Verdict::No;
        }
    }
    return verdict;
}

/// Stand-ins for the nodes along a path. Keys that it lacks are empty.
std::vector<model::NodePtr> nodesAlong(const model::Schema& schema, const model::Path& path) {
    std::vector<model::NodePtr> nodes;
    nodes.push_back(std::make_unique<Node>(schema.root(), nullptr));
    for (const auto& step : path.steps) {
        const auto keys = step.values();
        const bool isEntry = step.schema->kind == Kind::LeafList && !keys.empty();
        auto node = std::make_unique<Node>(*step.schema, nodes.back().get(),
                                           model::Value{isEntry ? keys[0] : ""});
        for (std::size_t i = 0; i < step.schema->keys.size(); ++i) {
            node->insert(std::make_unique<Node>(*step.schema->keys[i], node.get(),
                                                model::Value{i < keys.size() ? keys[i] : ""}));
        }
        nodes.push_back(std::move(node));
    }
    return nodes;
}

}  // namespace

Permissions::Permissions(model::SchemaPtr schema, std::string user, const Node* nacm)
    : schema_(std::move(schema)),
      user_(std::move(user)),
      isExempt_(nacm == nullptr || nacm->childValue("enable-nacm") == "false"),
      hasUserWrite_(std::ranges::any_of(
          schema_->nodes(),
          [](const auto* node) { return node->extension("yuma-ncx", "user-write") != nullptr; })),
      verdicts_(schema_->nodes().size()) {
    if (nacm == nullptr || isExempt_) return;
    defaults_ = (nacm->childValue("read-default") == "permit" ? unsigned(Access::Read) : 0) |
                (nacm->childValue("write-default") == "permit" ? writes : 0) |
                (nacm->childValue("exec-default") == "permit" ? unsigned(Access::Exec) : 0);
    std::set<std::string> groups;
    for (const auto& group : childrenNamed(nacm->child("groups"), "group")) {
        for (const auto& member : childrenNamed(&group, "user-name")) {
            if (member.value() == user_) groups.insert({group.childValue("name"), "*"});
        }
    }
    for (const auto& list : childrenNamed(nacm, "rule-list")) {
        bool applies = false;
        for (const auto& group : childrenNamed(&list, "group"))
            applies |= groups.contains(std::string(group.value()));
        for (const auto& rule : childrenNamed(applies ? &list : nullptr, "rule")) addRule(rule);
    }
}

void Permissions::addRule(const Node& rule) {
    Rule parsed{Rule::Type::Any, rule.childValue("module-name")};
    parsed.operations = accessFrom(rule.childValue("access-operations"));
    parsed.permit = rule.childValue("action") == "permit";
    if (const auto* operation = rule.child("rpc-name"))
        std::tie(parsed.type, parsed.name) = std::pair(Rule::Type::Operation, operation->value());
    if (const auto* event = rule.child("notification-name"))
        std::tie(parsed.type, parsed.name) = std::pair(Rule::Type::Notification, event->value());
    if (const auto* path = rule.child("path")) {
        parsed.type = Rule::Type::Data;
        try {
            parsed.path = model::Path::parseRule(*schema_, path->value());
        } catch (const base::Error&) {
            // A path that cannot be read permits nothing, and denies whatever its rule could.
            if (parsed.permit) return;
            parsed.path.emplace();
        }
        if (!putUser(*parsed.path, user_)) return;
    }
    rules_.push_back(std::move(parsed));
}

bool Permissions::Rule::concerns(const SchemaNode& node) const {
    if (module != "*" && module != node.module->name) return false;
    const auto& top = node.ancestor(1);
    if (path) return top.isData() && (path->steps.empty() || path->target()->contains(node));
    const auto kind = type == Type::Operation ? Kind::Operation : Kind::Notification;
    return type == Type::Any || (top.kind == kind && (name == "*" || name == top.name));
}

const Permissions::Verdicts& Permissions::verdictsFor(const SchemaNode& node) const {
    // The rules name nodes of one schema, and can say nothing about those of another.
    if (node.module->schema != schema_.get()) throw modulesChanged();
    auto& verdicts = verdicts_[node.id];
    if (verdicts.isKnown) return verdicts;
    verdicts.rules.clear();
    for (const auto& rule : rules_) {
        if (rule.concerns(node)) verdicts.rules.push_back(&rule);
    }
    // RFC 8341 section 3.4.4, steps 10 and 11.
    const bool isGuarded = node.module->name == "ietf-netconf" &&
                           (node.name == "kill-session" || node.name == "delete-config");
    verdicts.defaults = isGuarded || inherited(node, nacmModule, "default-deny-all") != nullptr ? 0
                        : inherited(node, nacmModule, "default-deny-write") != nullptr
                            ? defaults_ & ~writes
                            : defaults_;
    const auto* userWrite = node.extension("yuma-ncx", "user-write");
    verdicts.writable = userWrite != nullptr ? accessFrom(userWrite->argument) : everything;
    verdicts.isKnown = true;
    return verdicts;
}

model::Limits Permissions::requestLimits(std::size_t depth) const {
    model::Limits limits{unsigned(depth)};
    const auto letsWrite = [](const Rule& rule) {
        return rule.permit && (rule.operations & writes) != 0;
    };
    if (!isExempt_ && (defaults_ & writes) == 0 && std::ranges::none_of(rules_, letsWrite))
        limits.elements = maxElementsOfAReader;
    return limits;
}

bool Permissions::allows(const Node& node, Access access) const {
    if (isExempt_ || node.parent() == nullptr) return true;
    // A notification from before a change of modules cannot be held against today's rules.
    if (node.schema().module->schema != schema_.get()) return false;
    const auto& verdicts = verdictsFor(node.schema());
    for (const auto* rule : verdicts.rules) {
        if ((rule->operations & unsigned(access)) != 0 && (!rule->path || rule->path->covers(node)))
            return rule->permit;
    }
    return (verdicts.defaults & unsigned(access)) != 0;
}

bool Permissions::sees(const Node& node) const {
    const auto& schema = node.schema();
    if (schema.parent != nullptr && !schema.config && !schema.state && schema.isData()) return true;
    return allows(node, Access::Read) && std::ranges::all_of(schema.keys, [&](const auto* key) {
               return allows(*node.first(*key), Access::Read);
           });
}

model::Visible Permissions::visible() const {
    if (isExempt_) return {};
    return [self = shared_from_this()](const Node& node) { return self->sees(node); };
}

bool Permissions::canRead(const Node& node) const {
    return isExempt_ || node.parent() == nullptr || (sees(node) && canRead(*node.parent()));
}

bool Permissions::canRead(const model::Path& path) const {
    return isExempt_ || canRead(*nodesAlong(*schema_, path).back());
}

/// For every instance of `node` that lies on the way to the path, or at it, or below it.
bool Permissions::readsAll(const model::Path& path, const SchemaNode& node) const {
    const auto& verdicts = verdictsFor(node);
    bool isRead = (verdicts.defaults & unsigned(Access::Read)) != 0;
    for (const auto* rule : verdicts.rules) {
        const auto applies = rule->path ? overlap(*rule->path, path) : ycontrol::Verdict::Yes;
        if ((rule->operations & unsigned(Access::Read)) == 0 || applies == ycontrol::Verdict::No)
            continue;
        if (!rule->permit) return false;
        isRead |= applies == ycontrol::Verdict::Yes;
        if (applies == ycontrol::Verdict::Yes) break;
    }
    return isRead && std::ranges::all_of(node.children, [&](const SchemaNode* child) {
               const bool isAside = node.depth < path.steps.size() &&
                                    child != path.steps[node.depth].schema && !child->isKey;
               return isAside || readsAll(path, *child);
           });
}

bool Permissions::readsAllAt(const base::NamedPath& path) const {
    if (isExempt_) return true;
    const auto found = model::Path::resolve(*schema_, path);
    return found && !found->steps.empty() && readsAll(*found, *found->steps[0].schema);
}

bool Permissions::mayHear(const std::vector<base::NamedPath>& subjects) const {
    return std::ranges::all_of(subjects, [this](const auto& path) { return readsAllAt(path); });
}

std::vector<base::NamedPath> subjectsOf(const base::NamedPath& path, const ycontrol::Share& share) {
    if (!path.empty()) return {path};
    std::vector<base::NamedPath> subjects;
    subjects.reserve(share.edits.size());
    for (const auto& [node, style] : share.edits) subjects.push_back(model::Path::toAll(*node));
    return subjects;
}

void Permissions::require(const Node& node, Access access) const {
    if (allows(node, access)) return;
    const auto* shown = &node;
    while (shown->schema().isData() && !canRead(*shown)) shown = shown->parent();
    throw base::Error(
        ErrorTag::AccessDenied,
        fmt::format(
            "user {0} lacks {1} access{2}. To grant it, put the user in a group under /nacm/groups "
            "and give the "
            "group a permit rule in /nacm/rule-list, or start backplaned with --superuser {0}",
            user_, nameOf(access), shown == &node ? " to " + node.schema().name : ""))
        .layer(access == Access::Exec ? "protocol" : "application")
        .at(model::Path::of(*shown));
}

void Permissions::guard(const Node& named, model::EditOperation operation) const {
    using model::EditOperation;
    if (isExempt_ || (named.schema().isStructural() &&
                      (operation == EditOperation::Merge || operation == EditOperation::None)))
        return;
    // An entry of a leaf-list of passwords is named by its secret.
    const bool isGuess = named.schema().isPassword() && named.schema().isMultiple() &&
                         operation != EditOperation::Merge && operation != EditOperation::Replace;
    if (canRead(named) && !isGuess) return;
    if (operation == EditOperation::Delete || operation == EditOperation::Remove)
        return require(named, Access::Delete);
    require(named, operation == EditOperation::Create || allows(named, Access::Create)
                       ? Access::Create
                       : Access::Update);
}

void Permissions::guard(const model::Path& path, model::EditOperation operation) const {
    if (!isExempt_) guard(*nodesAlong(*schema_, path).back(), operation);
}

void Permissions::requireWrite(const Node& node, Access access) const {
    if (!node.schema().isStructural()) require(node, access);
    if ((verdictsFor(node.schema()).writable & unsigned(access)) != 0) return;
    throw base::Error(ErrorTag::AccessDenied,
                      fmt::format("the schema lets no user {} {} (ncx:user-write)", nameOf(access),
                                  node.schema().name))
        .at(model::Path::of(node));
}

void Permissions::requireWriteBelow(const Node& node, Access access) const {
    if (!node.isExplicit()) return;
    requireWrite(node, access);
    model::forEachChild(node, [&](const Node& child) { requireWriteBelow(child, access); });
}

void Permissions::requireWrite(const model::Delta& change,
                               const ycontrol::Additions& additions) const {
    if (isExempt_ && !hasUserWrite_) return;
    for (const auto& child : change.children) {
        base::breathe();
        if (additions.covers(child.node())) continue;
        const auto* before =
            child.before != nullptr && !child.before->isDefault() ? child.before : nullptr;
        const auto* after =
            child.after != nullptr && !child.after->isDefault() ? child.after : nullptr;
        if (before == nullptr && after != nullptr) requireWriteBelow(*after, Access::Create);
        if (before != nullptr && after == nullptr && !isSideEffect(*change.after, child.schema()))
            requireWriteBelow(*before, Access::Delete);
        if (before == nullptr || after == nullptr) continue;
        if (!before->hasSameValue(*after) || (child.moved && child.schema().userOrdered))
            requireWrite(*after, Access::Update);
        requireWrite(child, additions);
    }
}

void Permissions::redact(base::Error& error) const {
    if (isExempt_ || error.path.empty() || error.tag == ErrorTag::AccessDenied) return;
    auto found = model::Path::resolve(*schema_, error.path);
    if (!found) {
        error.path = {};
        return;
    }
    auto& path = *found;
    const auto isHidden = [&](const base::ErrorInfo& item) {
        return item.isPath && !canRead(model::Path::parse(*schema_, item.value));
    };
    std::erase_if(error.info, isHidden);
    if (path.steps.empty() || (!path.target()->config && !path.target()->state) || canRead(path))
        return;
    while (!canRead(path)) path = path.parent();
    error = base::Error(error.tag, "the request conflicts with data that this user cannot read")
                .at(path)
                .because(error.cause)
                .blame(error.card);
}

PermissionsPtr AccessControl::of(const Client& client) {
    if (known_.size() >= maxKnownUsers) known_.clear();
    auto& known = known_[{client.user, client.isSystem}];
    if (known) return known;
    const base::HeldBreath held;
    const model::ViewScope committed({});
    const auto& running = running_();
    const auto& schema = running.schema;
    const bool isExempt =
        client.isSystem || std::ranges::count(options_.superusers, client.user) != 0;
    const auto* nacm =
        isExempt ? nullptr
                 : running.root.first(*schema->root().child(schema->module(nacmModule), "nacm"));
    return known = std::make_shared<Permissions>(schema, client.user, nacm);
}

std::string AccessControl::stateXml() const {
    return fmt::format(
        "<denied-operations>{}</denied-operations><denied-data-writes>{}</denied-data-writes>"
        "<denied-notifications>{}</denied-notifications>",
        deniedOperations, deniedWrites, deniedNotifications);
}

}  // namespace backplane::server
