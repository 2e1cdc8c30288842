#include "model/loading/module_chooser.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/loading/compiler.hpp"
#include "model/loading/libyang_context.hpp"

namespace backplane::model {
namespace {

using base::Error;

using Found = ModuleFinder::Found;

constexpr std::size_t maxFilesNamed = 6;

Error refusal(std::string message) { return {ErrorTag::OperationFailed, std::move(message)}; }

std::pair<std::string, std::string> featureIn(const std::string& spec, std::string_view flag) {
    const auto colon = spec.find(':');
    if (colon == std::string::npos)
        throw refusal(fmt::format("{} {} is not MODULE:FEATURE", flag, base::inQuotes(spec)));
    return {spec.substr(0, colon), spec.substr(colon + 1)};
}

/// True if the word stands in the text as a whole name, followed by one of `ends`.
bool mentions(std::string_view text, std::string_view word, std::string_view ends) {
    for (auto at = text.find(word); at != text.npos; at = text.find(word, at + 1)) {
        const auto end = at + word.size();
        if (at != 0 && std::string_view("\"'/ (").find(text[at - 1]) != text.npos &&
            end < text.size() && ends.find(text[end]) != text.npos)
            return true;
    }
    return false;
}

/// Says which file was taken for each module that an error speaks of, by name or by prefix.
std::string filesIn(const std::string& message, const std::vector<const Found*>& files) {
    std::set<std::string> names;
    for (const auto* file : files) {
        if (!mentions(message, file->outline.name, "\":@")) continue;
        names.insert(file->outline.name);
        for (const auto& [prefix, module] : file->outline.modulesByPrefix) {
            if (mentions(message, prefix, ":")) names.insert(module);
        }
    }
    std::vector<std::string> places;
    for (const auto* file : files) {
        if (names.contains(file->outline.name) && places.size() < maxFilesNamed)
            places.push_back(fmt::format("{} is {}", file->outline.name, file->origin));
    }
    return places.empty() ? "" : "; " + base::join(places, ", ");
}

}  // namespace

bool isPlace(const std::string& spec) {
    return spec.find('/') != std::string::npos || spec.ends_with(".yang");
}

std::string ModuleChooser::choose(const Found& file, bool hidden) {
    const auto& module = file.outline;
    if (module.isSubmodule)
        throw refusal(file.origin + " is a submodule; name the module that it belongs to");
    auto known = std::ranges::find(chosen_.implemented, module.name, &ModuleChoice::name);
    if (known == chosen_.implemented.end()) {
        known = chosen_.implemented.insert(known, {module.name, module.revision});
    } else if (known->revision != module.revision && !pinned_.contains(module.name)) {
        throw refusal(fmt::format("module {} is asked for in two revisions: {} and {}", module.name,
                                  originOf(module.name), file.origin));
    }
    known->hidden = hidden;
    return module.name;
}

const std::string& ModuleChooser::originOf(const std::string& name) const {
    return finder_.find(name, chosen_.choice(name)->revision).origin;
}

void ModuleChooser::pin(const std::string& name) {
    if (ownRevision(name).empty()) addModule(name);
    if (!has(name)) chosen_.implemented.push_back({name, ""});
    pinned_.insert(name);
}

std::string ModuleChooser::addModule(const std::string& spec, bool hidden) {
    const auto at = spec.find('@');
    return choose(finder_.find(spec.substr(0, at), at != spec.npos ? spec.substr(at + 1) : ""),
                  hidden);
}

ModuleChooser::Specs ModuleChooser::add(const Specs& specs, bool hidden) {
    std::map<std::string, Files> folders;
    std::map<std::string, const Found*> files;
    for (const auto& spec : specs) {
        // A project's folder often has its module's name, so a bare word is a module if it can be.
        const auto isModule = [&] { return !isPlace(spec) && finder_.tryFind(spec, ""); };
        if (std::filesystem::is_directory(spec) && !isModule()) {
            folders[spec] = finder_.add(spec);
        } else if (isPlace(spec)) {
            files[spec] = finder_.add(spec)[0];
        }
    }
    Specs names;
    for (const auto& spec : specs) {
        if (folders.contains(spec)) continue;
        names.push_back(files.contains(spec) ? choose(*files[spec], hidden)
                                             : addModule(spec, hidden));
    }
    for (const auto& [folder, modules] : folders) {
        for (const auto* module : modules) {
            const auto& name = module->outline.name;
            if (!has(name) && ownRevision(name).empty()) names.push_back(addModule(name, hidden));
        }
    }
    return names;
}

void ModuleChooser::enableOnly(const std::string& spec) {
    const auto [module, features] = featureIn(spec, "--feature");
    auto& names = enabled_[module];
    for (const auto& feature : base::split(features, ',')) names.insert(feature);
}

void ModuleChooser::disable(const std::string& spec) {
    const auto [module, feature] = featureIn(spec, "--feature-disable");
    if (std::ranges::count(disabled_[module], feature) == 0) disabled_[module].push_back(feature);
}

ModuleChooser::Files ModuleChooser::partsOf(const Found& module) const {
    Files parts{&module};
    for (std::size_t i = 0; i < parts.size(); ++i) {
        for (const auto& include : parts[i]->outline.includes) {
            const auto isKnown = [&](auto* part) { return part->outline.name == include.name; };
            if (std::ranges::any_of(parts, isKnown)) continue;
            try {
                parts.push_back(&finder_.find(include.name, include.revision));
            } catch (const Error& error) {
                throw refusal(
                    fmt::format("{} includes a submodule: {}", parts[i]->origin, error.message));
            }
        }
    }
    return parts;
}

ModuleChooser::Files ModuleChooser::filesNeeded(const ModuleSet& set) const {
    Files files;
    const auto need = [&](const std::string& name, std::string revision) {
        if (const auto* choice = set.choice(name); choice != nullptr && revision.empty())
            revision = choice->revision;
        if (const auto own = ownRevision(name);
            !own.empty() && (revision.empty() || revision == own))
            return;
        const auto& module = finder_.find(name, revision);
        if (std::ranges::count(files, &module) != 0) return;
        for (const auto* part : partsOf(module)) {
            if (std::ranges::count(files, part) == 0) files.push_back(part);
        }
    };
    for (const auto& choice : set.implemented) need(choice.name, choice.revision);
    for (std::size_t i = 0; i < files.size(); ++i) {
        for (const auto& import : files[i]->outline.imports) {
            try {
                need(import.name, import.revision);
            } catch (const Error& error) {
                throw refusal(fmt::format("cannot load {}: {}", files[i]->origin, error.message));
            }
        }
    }
    return files;
}

// RFC 7950 section 9.10.2: an identity is a value only if its module is implemented.
void ModuleChooser::addIdentityModules(ModuleSet& set, const Files& files, bool withNodes) const {
    Outline::Names named;
    for (const auto* file : files) {
        named.insert(file->outline.inDefaults.begin(), file->outline.inDefaults.end());
        if (!withNodes)
            named.insert(file->outline.inConditions.begin(), file->outline.inConditions.end());
    }
    auto newestFirst = files;
    std::ranges::stable_sort(newestFirst, std::greater(),
                             [](const Found* file) { return file->outline.revision; });
    for (const auto* file : newestFirst) {
        const auto& module = file->outline;
        if (module.isSubmodule || set.choice(module.name) != nullptr) continue;
        bool isNamed = false;
        bool hasNodes = false;
        for (const auto* part : partsOf(*file)) {
            hasNodes |= part->outline.hasNodes;
            for (const auto& identity : part->outline.identities)
                isNamed |= named.contains({module.name, identity});
        }
        if (isNamed && hasNodes == withNodes)
            set.implemented.push_back({module.name, module.revision});
    }
}

void ModuleChooser::applyFeatures(ModuleSet& set) const {
    const auto choiceOf = [&](const std::string& name, const char* flag) -> ModuleChoice& {
        const auto found = std::ranges::find(set.implemented, name, &ModuleChoice::name);
        if (found != set.implemented.end()) return *found;
        throw refusal(
            fmt::format("{} is not MODULE:FEATURE for a module that is loaded: no "
                        "--module names {}",
                        flag, base::inQuotes(name)));
    };
    for (const auto& [name, features] : disabled_)
        choiceOf(name, "--feature-disable").disabledFeatures = features;
    for (const auto& [name, wanted] : enabled_) {
        auto& choice = choiceOf(name, "--feature");
        const auto& module = finder_.find(name, choice.revision);
        Specs known;
        for (const auto* part : partsOf(module))
            std::ranges::copy(part->outline.features, std::back_inserter(known));
        for (const auto& feature : wanted) {
            if (std::ranges::count(known, feature) != 0) continue;
            throw refusal(fmt::format("module {} in {} has no feature {}{}", name, module.origin,
                                      base::inQuotes(feature), base::suggest(feature, known)));
        }
        for (const auto& feature : known) {
            if (!wanted.contains(feature) &&
                std::ranges::count(choice.disabledFeatures, feature) == 0)
                choice.disabledFeatures.push_back(feature);
        }
    }
}

SchemaPtr ModuleChooser::compile(ModuleSet set, const Files& files) const {
    applyFeatures(set);
    for (const auto* file : files)
        set.files.push_back({file->outline.name, file->outline.revision, file->text});
    std::ranges::sort(set.files, {},
                      [](const auto& file) { return std::tie(file.name, file.revision); });
    SchemaPtr schema;
    try {
        schema = compileSchema(std::move(set));
    } catch (const Error& error) {
        throw refusal(error.message + filesIn(error.message, files));
    }
    for (const auto& [name, wanted] : enabled_) {
        for (const auto& feature : wanted) {
            if (std::ranges::count(schema->module(name)->features, feature) != 0) continue;
            throw refusal(
                fmt::format("--feature {}:{} is asked for, but is turned off, or needs a "
                            "feature that is off (see its if-feature)",
                            name, feature));
        }
    }
    return schema;
}

SchemaPtr ModuleChooser::compile() const {
    auto set = chosen_;
    // Imports without a date take the implemented revision, and otherwise libyang's own.
    for (const std::string name : typeModules) {
        const auto* found = has(name) ? nullptr : finder_.tryFind(name, "");
        if (found != nullptr && found->outline.revision > ownRevision(name))
            set.implemented.push_back({name, found->outline.revision});
    }
    const auto files = filesNeeded(set);
    addIdentityModules(set, files, false);
    // A module with nodes of its own changes the schema, so it joins only if nothing else helps.
    auto wider = set;
    addIdentityModules(wider, files, true);
    try {
        return compile(set, files);
    } catch (const Error&) {
        if (wider == set) throw;
    }
    return compile(std::move(wider), files);
}

}  // namespace backplane::model
