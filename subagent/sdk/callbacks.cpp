#include "subagent/sdk/callbacks.hpp"

#include <algorithm>

#include "base/log.hpp"

namespace backplane::sil {
namespace {

using model::SchemaNode;
using ycontrol::HookType;

void addOnce(ycontrol::Strings& list, const std::string& item) {
    if (std::ranges::count(list, item) == 0) list.push_back(item);
}

class Collector {
public:
    Collector(const model::Schema& schema, Callbacks& callbacks)
        : schema_(schema), callbacks_(callbacks) {}

    void add(const Registrations& library) {
        for (const auto& [path, entry] : library.edits) {
            if (const auto* node = resolve(path)) addEdit(*node, entry);
        }
        for (const auto& [path, getter] : library.getters) {
            if (const auto* node = claim(callbacks_.getters, resolve(path), &getter))
                entryFor(*node).getPaths.push_back(node->prefixedPath());
        }
        for (const auto& [path, handlers] : library.calls) {
            const auto* node = claim(callbacks_.calls, resolve(path), &handlers);
            if (node != nullptr && node->depth == 1) entryFor(*node).rpcNames.push_back(node->name);
            if (node != nullptr && node->depth != 1)
                entryFor(*node).actionPaths.push_back(node->prefixedPath());
        }
        for (const auto& hook : library.hooks) {
            if (const auto* node = resolve(hook.path)) addHook(*node, hook);
        }
        for (const auto& handlers : library.changes) callbacks_.changes.push_back(&handlers);
        for (const auto& path : library.skippedLeafrefs) {
            if (resolve(path) != nullptr) addOnce(extras.skippedLeafrefs, path);
        }
        for (const auto& stream : library.streams) addOnce(extras.streams, stream);
        extras.initialConfig.xml += library.initialConfig;
        addStages(library);
    }

    void addChangePaths(const Registrations& library) {
        for (const auto& path : library.changePaths) {
            const auto* node = resolve(path);
            if (node != nullptr && callbacks_.edits.emplace(node, nullptr).second)
                entryFor(*node).edit3Paths.push_back(node->prefixedPath());
        }
    }

    ycontrol::Registration& entryFor(const std::string& module) {
        auto& entries = callbacks_.request.registrations;
        const auto found = std::ranges::find(entries, module, &ycontrol::Registration::module);
        return found != entries.end() ? *found
                                      : entries.emplace_back(ycontrol::Registration{module});
    }

    ycontrol::RegisterRequest::Extras extras;

private:
    ycontrol::Registration& entryFor(const SchemaNode& node) { return entryFor(node.module->name); }

    const SchemaNode* resolve(const std::string& path) {
        try {
            return &ycontrol::resolveCallbackPath(schema_, path);
        } catch (const base::Error& error) {
            log::warning("a callback lies dormant: {}", error.message);
            return nullptr;
        }
    }

    template <class Map>
    const SchemaNode* claim(Map& map, const SchemaNode* node, typename Map::mapped_type handler) {
        if (node == nullptr || map.emplace(node, handler).second) return node;
        throw base::Error(ErrorTag::InUse,
                          node->path() + " has two callbacks of one kind in this sub-agent");
    }

    void addEdit(const SchemaNode& node, const Registrations::EditEntry& entry) {
        claim(callbacks_.edits, &node, &entry.handlers);
        auto& registration = entryFor(node);
        (entry.style == EditStyle::Edit1   ? registration.edit1Paths
         : entry.style == EditStyle::Edit2 ? registration.edit2Paths
                                           : registration.edit3Paths)
            .push_back(node.prefixedPath());
        if (entry.style != EditStyle::Edit1) return;
        for (const auto* child : node.children) {
            const auto hasOwn = [&](const Registrations* library) {
                return library->edits.contains(child->path());
            };
            if (child->config && !child->isKey &&
                std::ranges::none_of(callbacks_.libraries, hasOwn))
                addEdit(*child, entry);
        }
    }

    void addHook(const SchemaNode& node, const Registrations::HookEntry& hook) {
        const auto [begin, end] = callbacks_.hooks.equal_range(&node);
        if (std::any_of(begin, end,
                        [&](const auto& known) { return known.second->type == hook.type; })) {
            throw base::Error(ErrorTag::InUse, fmt::format("{} has two of {} in this sub-agent",
                                                           hook.path, nameOf(hook.type)));
        }
        callbacks_.hooks.emplace(&node, &hook);
        const bool subtree = hook.format == HookFormat::Subtree;
        auto& entry = entryFor(node);
        if (hook.type == HookType::PostSet) {
            (subtree ? extras.subtreePostSetHooks : entry.postSetHookPaths)
                .push_back(node.prefixedPath());
        } else {
            (hook.type == HookType::Set ? entry.setHooks : entry.transactionHooks)
                .push_back({node.prefixedPath(), subtree ? "subtree" : "node",
                            std::string(nameOf(hook.type))});
        }
    }

    void addStages(const Registrations& library) {
        auto& system = callbacks_.request.system;
        system.transactionStart |= library.stages.contains(Stage::TransactionStart);
        system.validateComplete |= library.stages.contains(Stage::ValidateComplete);
        system.applyComplete |= library.stages.contains(Stage::ApplyComplete);
        system.commitComplete |= library.stages.contains(Stage::CommitComplete);
        system.rollbackComplete |= library.stages.contains(Stage::RollbackComplete);
        system.transactionComplete |= library.stages.contains(Stage::TransactionComplete);
        // One registration for all streams serves every handler here; any loaded module can carry
        // it.
        if (!library.streamHandlers.empty()) entryFor("ietf-netconf").streamCallback = {"", true};
    }

    const model::Schema& schema_;
    Callbacks& callbacks_;
};

}  // namespace

Callbacks::Callbacks(const model::Schema& schema, std::vector<const Registrations*> all,
                     const std::vector<std::string>& scopes)
    : libraries(std::move(all)) {
    Collector collector(schema, *this);
    for (const auto* library : libraries) collector.add(*library);
    for (const auto* library : libraries) collector.addChangePaths(*library);
    for (const auto& scope : scopes) addOnce(collector.extras.scopes, scope);
    request.ours = std::move(collector.extras);
    share.add(schema, request);
    for (const auto& scope : share.scopes) {
        if (const auto warning = scope.warning(); !warning.empty()) log::warning("{}", warning);
    }
    share.scopes.clear();
    share.narrowed.clear();
}

void Callbacks::fire(Registrations::Event event) const {
    for (const auto* library : libraries) {
        for (auto [entry, end] = library->events.equal_range(event); entry != end; ++entry)
            entry->second();
    }
}

base::Error currentError(const base::NamedPath& defaultPath) {
    base::Error error(ErrorTag::OperationFailed,
                      "a callback threw something that is not an exception");
    try {
        throw;
    } catch (const Error& thrown) {
        error = base::Error(base::tagNamed(thrown.tag), thrown.what())
                    .app(thrown.appTag)
                    .at(base::NamedPath::unparsed(thrown.path));
    } catch (const base::Error& thrown) {
        error = thrown;
    } catch (const std::exception& thrown) {
        error.message = thrown.what();
    } catch (...) {
        log::debug("an unknown exception was caught");
    }
    if (error.path.empty()) error.path = defaultPath;
    return error;
}

namespace {
thread_local std::optional<base::Error> firstLogged;
}

void throwingLogged(const std::function<void()>& work) {
    firstLogged.reset();
    work();
    if (firstLogged) throw base::Error(*firstLogged);
}

void runLogged(std::string_view what, const std::function<void()>& callback) {
    try {
        callback();
    } catch (...) {
        const auto error = currentError();
        log::error("{} failed: {}", what, error.describe());
        if (!firstLogged) firstLogged = error;
    }
}

}  // namespace backplane::sil
