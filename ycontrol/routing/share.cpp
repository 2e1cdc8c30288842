#include "ycontrol/routing/share.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "model/tree/print.hpp"

namespace backplane::ycontrol {
namespace {

using base::Error;
using model::Kind;
using model::Node;
using model::SchemaNode;

/// Resolves the paths of one request, and reports each that does not suit its callback.
class Registrar {
public:
    Registrar(Share& share, const model::Schema& schema, const base::Report& report)
        : share_(share), schema_(schema), report_(report) {}

    void add(const Registration& entry) {
        if (schema_.module(entry.module) == nullptr) {
            raise(report_, {ErrorTag::InvalidValue, fmt::format("the server has no module {}",
                                                                base::inQuotes(entry.module))});
        }
        addEdits(entry.edit1Paths, EditStyle::Edit1);
        addEdits(entry.edit2Paths, EditStyle::Edit2);
        addEdits(entry.edit3Paths, EditStyle::Edit3);
        each(entry.getPaths, "data", isReadable,
             [&](const auto& node) { share_.getters.insert(&node); });
        Strings operations = entry.actionPaths;
        for (const auto& name : entry.rpcNames)
            operations.push_back(fmt::format("/{}:{}", entry.module, name));
        each(
            operations, "an rpc or an action",
            [](const auto& node) { return node.kind == Kind::Operation; },
            [&](const auto& node) { share_.operations.insert(&node); });
        addHooks(entry.postSetHookPaths, HookType::PostSet, false);
        for (const auto& hook : entry.setHooks) {
            if (hook.type == "transaction-hook")
                raise(report_, {ErrorTag::InvalidValue,
                                hook.path + " is a transaction hook in sethook-list"});
            addHooks({hook.path}, hook.type == "post-set-hook" ? HookType::PostSet : HookType::Set,
                     hook.format == "subtree");
        }
        for (const auto& hook : entry.transactionHooks)
            addHooks({hook.path}, HookType::Transaction, hook.format == "subtree");
        if (!entry.streamCallback) return;
        std::erase_if(share_.streamCallbacks,
                      [&](const auto& known) { return known.first == entry.module; });
        share_.streamCallbacks.emplace_back(entry.module, *entry.streamCallback);
        const auto& stream = entry.streamCallback->stream;
        if (base::isName(stream)) {
            share_.streams.insert(stream);
        } else if (!stream.empty()) {
            raise(report_,
                  {ErrorTag::InvalidValue, base::inQuotes(stream) + " is no name for a stream"});
        }
    }

    void add(const RegisterRequest::Extras& extras) {
        addHooks(extras.subtreePostSetHooks, HookType::PostSet, true);
        each(
            extras.skippedLeafrefs, "a leafref",
            [](const SchemaNode& node) {
                return std::ranges::any_of(
                    node.types, [](const auto& type) { return type.leafref != nullptr; });
            },
            [&](const auto& node) { share_.skippedLeafrefs.insert(&node); });
        share_.streams.insert(extras.streams.begin(), extras.streams.end());
        for (const auto& text : extras.scopes) {
            try {
                for (const auto& step :
                     share_.scopes.emplace_back(Scope::parse(schema_, text)).steps) {
                    if (step.test) share_.narrowed.insert(step.schema);
                }
            } catch (const Error& error) {
                raise(report_, error);
            }
        }
    }

private:
    static bool isConfig(const SchemaNode& node) { return node.config && node.isData(); }
    static bool isReadable(const SchemaNode& node) { return node.config || node.state; }

    void each(const Strings& paths, std::string_view wanted,
              const std::function<bool(const SchemaNode&)>& suits,
              const std::function<void(const SchemaNode&)>& take) {
        for (const auto& path : paths) {
            try {
                const auto& node = resolveCallbackPath(schema_, path);
                if (!suits(node))
                    throw Error(ErrorTag::InvalidValue,
                                fmt::format("the callback path {} is not {}", base::inQuotes(path),
                                            wanted));
                take(node);
            } catch (const Error& error) {
                raise(report_, error);
            }
        }
    }

    void addEdits(const Strings& paths, EditStyle style) {
        each(paths, "configuration", isConfig, [&](const SchemaNode& node) {
            if (styles_.emplace(&node, style).first->second != style)
                throw Error(ErrorTag::InvalidValue,
                            node.path() + " has edit callbacks of two styles");
            share_.edits[&node] = style;
            for (const auto* above = &node; above != nullptr; above = above->parent)
                share_.editRoutes.insert(above);
        });
    }

    void addHooks(const Strings& paths, HookType type, bool subtree) {
        each(paths, "configuration", isConfig, [&](const SchemaNode& node) {
            const Share::HookPoint point{&node, type, subtree};
            if (std::ranges::count(share_.hooks, point) == 0) share_.hooks.push_back(point);
        });
    }

    Share& share_;
    const model::Schema& schema_;
    const base::Report& report_;
    std::unordered_map<const SchemaNode*, EditStyle> styles_;  ///< Of this request.
};

const Node* twinIn(const Node& root, const Node& node) {
    if (node.parent() == nullptr) return &root;
    const auto* parent = twinIn(root, *node.parent());
    return parent != nullptr ? parent->findSame(node) : nullptr;
}

Verdict judgeEntry(const EntryTest& test, const Node& entry, const Node* running) {
    return test.judge([&](const SchemaNode& leaf) -> std::optional<const Node*> {
        const bool isElsewhere =
            running != nullptr && leaf.config && !leaf.isKey && &leaf != &entry.schema();
        const auto* holder = isElsewhere ? twinIn(*running, entry) : &entry;
        const auto* found = holder != nullptr ? model::firstInstance(*holder, leaf) : nullptr;
        if (found != nullptr) return found;
        if (holder == nullptr || leaf.state) return std::nullopt;
        return nullptr;
    });
}

void appendKeys(std::string& out, const Node& node) {
    if (node.parent() == nullptr) return;
    appendKeys(out, *node.parent());
    for (const auto* key : node.schema().keys) model::printXml(out, *node.first(*key), nullptr, {});
}

}  // namespace

std::string_view nameOf(HookType type) {
    return type == HookType::Set       ? "set-hook"
           : type == HookType::PostSet ? "post-set-hook"
                                       : "transaction-hook";
}

void Share::add(const model::Schema& schema, const RegisterRequest& request,
                const base::Report& report) {
    modules = schema.shared_from_this();
    Registrar registrar(*this, schema, report);
    for (const auto& entry : request.registrations) registrar.add(entry);
    if (request.ours) registrar.add(*request.ours);
    for (const auto flag :
         {&SystemCallbacks::transactionStart, &SystemCallbacks::transactionComplete,
          &SystemCallbacks::validateComplete, &SystemCallbacks::applyComplete,
          &SystemCallbacks::commitComplete, &SystemCallbacks::rollbackComplete}) {
        system.*flag |= request.system.*flag;
    }
}

Verdict Share::judge(const Node& node, const Node* running) const {
    const auto& schema = node.schema();
    if (!narrows(schema)) return Verdict::Yes;
    std::optional<Verdict> best;
    for (const auto& scope : scopes) {
        const auto shared = std::min<std::size_t>(scope.steps.size(), schema.depth);
        const auto* at = &node.ancestor(unsigned(shared));
        if (&at->schema() != scope.steps[shared - 1].schema) continue;
        auto verdict = Verdict::Yes;
        for (; at->parent() != nullptr && verdict != Verdict::No; at = at->parent()) {
            const auto& test = scope.steps[at->schema().depth - 1].test;
            if (test) verdict = std::min(verdict, judgeEntry(*test, *at, running));
        }
        if (verdict == Verdict::Yes) return verdict;
        best = std::max(best.value_or(verdict), verdict);
    }
    return best.value_or(Verdict::Yes);
}

Verdict Share::judgeAll(const Node& node, const Node& running) const {
    if (scopes.empty() || node.parent() == nullptr) return Verdict::Yes;
    return std::min(judge(node, &running), judgeAll(*node.parent(), running));
}

bool Share::admitsAll(const Node& node) const {
    return scopes.empty() || node.parent() == nullptr ||
           (admits(node) && admitsAll(*node.parent()));
}

bool Share::takesEditsOf(const SchemaNode& node) const {
    for (const auto* above = &node; above != nullptr; above = above->parent) {
        if (styleOf(*above) != nullptr) return node.config;
    }
    return editRoutes.contains(&node);
}

bool Share::reports(const SchemaNode& node) const {
    return getters.contains(&node) || (node.owner != nullptr && reports(*node.owner));
}

const EditStyle* Share::styleOf(const SchemaNode& node) const {
    const auto found = edits.find(&node);
    return found != edits.end() ? &found->second : nullptr;
}

const SchemaNode& resolveCallbackPath(const model::Schema& schema, const std::string& path) {
    const auto parsed = model::Path::parse(schema, path);
    if (parsed.steps.empty())
        throw Error(ErrorTag::InvalidValue, "a callback cannot be registered on the root");
    if (std::ranges::any_of(parsed.steps, &model::Step::isNarrowed)) {
        throw Error(ErrorTag::InvalidValue,
                    fmt::format("the callback path {} has keys; narrow it with --own",
                                base::inQuotes(path)));
    }
    return *parsed.target();
}

std::string keysXml(const Node& node) {
    std::string out;
    appendKeys(out, node);
    return out;
}

model::Path pathFromKeys(const SchemaNode& target, const Any& keys) {
    model::Path path;
    path.steps.reserve(target.depth);
    const auto* given = keys.content();
    for (unsigned depth = 1; depth <= target.depth; ++depth) {
        auto& step = path.steps.emplace_back(model::Step{&target.ancestor(depth)});
        for (const auto* key : step.schema->keys) {
            auto& value = step.keys.emplace_back();
            if (given == nullptr || given->name() != key->name) continue;
            value = model::parseValue(*key, given->text(), given).text;
            given = given->next;
        }
    }
    if (given != nullptr) {
        throw Error(ErrorTag::InvalidValue,
                    fmt::format("{} is not the next key of {}", base::inQuotes(given->name()),
                                target.path()));
    }
    return path;
}

model::Path pathOfEvent(const model::Schema& schema, const Notification& event) {
    const auto& target = resolveCallbackPath(
        schema, !event.path.empty() ? event.path : "/" + event.module + ":" + event.name);
    if (target.kind != Kind::Notification)
        throw Error(ErrorTag::InvalidValue, target.path() + " is not a notification");
    auto path = pathFromKeys(target, event.keyLeafs);
    if (event.keyLeafs) return path;
    auto given = event.keys.begin();
    for (auto& step : path.steps) {
        for (std::size_t i = 0; i < step.keys.size() && given != event.keys.end(); ++i)
            step.keys[i] = model::parseValue(*step.schema->keys[i], *given++).text;
    }
    if (given != event.keys.end())
        throw Error(ErrorTag::InvalidValue,
                    "there are more event-keys than keys above " + target.path());
    return path;
}

}  // namespace backplane::ycontrol
