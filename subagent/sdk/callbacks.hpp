#pragma once

#include <map>
#include <set>

#include "backplane/module.hpp"
#include "ycontrol/routing/share.hpp"

namespace backplane::sil {

/// What one library has registered. Paths are kept as text, which outlives a change of schema.
struct Registrations {
    struct EditEntry {
        EditHandlers handlers;
        EditStyle style;
    };
    struct HookEntry {
        std::string path;
        ycontrol::HookType type;
        HookFormat format;
        std::function<void(const Edit&)> hook;
    };
    enum class Event : std::uint8_t { ReplayBegin, ReplayEnd, Ready, Cleanup };

    std::map<std::string, EditEntry> edits;
    std::set<std::string> changePaths;
    std::vector<ChangeHandlers> changes;
    std::map<std::string, std::function<void(const Get&)>> getters;
    std::map<std::string, CallHandlers> calls;
    std::vector<HookEntry> hooks;
    std::multimap<Stage, std::function<void(const Context&)>> stages;
    std::multimap<std::string, std::function<void(const std::string&, bool)>> streamHandlers;
    std::multimap<Event, std::function<void()>> events;
    std::set<std::string> streams;
    std::set<std::string> skippedLeafrefs;
    std::string initialConfig;
};

/// The callbacks of all libraries, by schema node, with the request that announces them.
struct Callbacks {
    Callbacks() = default;
    /// Throws an Error if two libraries claim one node. Paths that the schema lacks lie dormant.
    Callbacks(const model::Schema& schema, std::vector<const Registrations*> all,
              const std::vector<std::string>& scopes);

    void fire(Registrations::Event event) const;

    std::vector<const Registrations*> libraries;
    std::unordered_map<const model::SchemaNode*, const EditHandlers*> edits;
    std::vector<const ChangeHandlers*> changes;
    std::unordered_map<const model::SchemaNode*, const std::function<void(const Get&)>*> getters;
    std::unordered_map<const model::SchemaNode*, const CallHandlers*> calls;
    std::multimap<const model::SchemaNode*, const Registrations::HookEntry*> hooks;
    ycontrol::RegisterRequest request;
    /// Without scopes: all that arrives is inside them, but may lack the leafs that they read.
    ycontrol::Share share;
};

/// The exception being handled, as the Error that the client should get.
[[nodiscard]] base::Error currentError(const base::NamedPath& defaultPath = {});
/// Runs code of the model layer, whose errors SIL code cannot name.
template <class Work>
auto translated(Work&& work) {
    try {
        return work();
    } catch (const base::Error& error) {
        throw Error(error.message, nameOf(error.tag), error.appTag, error.path.text());
    }
}

/// Runs a callback that nobody waits for; an exception goes to the log.
void runLogged(std::string_view what, const std::function<void()>& callback);
/// Runs `work`, and then throws the first error that runLogged() took on this thread meanwhile.
void throwingLogged(const std::function<void()>& work);

}  // namespace backplane::sil
