#include "server/datastore/catalog.hpp"

#include <algorithm>
#include <array>

#include "model/escape.hpp"
#include "model/text.hpp"

namespace backplane::server {
namespace {

using model::ModuleChoice;
using model::xmlElement;
using model::xmlLeaf;

constexpr auto serverModules = std::to_array<std::string_view>({
    "ietf-netconf",
    "ietf-netconf-acm",
    "ietf-netconf-monitoring",
    "ietf-netconf-notifications",
    "ietf-netconf-partial-lock",
    "ietf-netconf-with-defaults",
    "ietf-netconf-nmda",
    "ietf-datastores",
    "ietf-origin",
    "ietf-yang-library",
    "ietf-restconf",
    "ietf-restconf-monitoring",
    "notifications",
    "nc-notifications",
    "yuma-mysession",
    "yuma-time-filter",
    "backplane-subsystems",
    "backplane-server",
});

class Chooser {
public:
    explicit Chooser(const Options& options) : finder(options.modpath) {}

    ModuleChoice& add(const ModuleChoice& choice) {
        const auto known = std::ranges::find(set.implemented, choice.name, &ModuleChoice::name);
        if (known == set.implemented.end()) return set.implemented.emplace_back(choice);
        if (known->revision == choice.revision || isServerModule(choice.name)) return *known;
        throw model::Error("operation-failed",
                           "module " + choice.name + " is asked for in two revisions");
    }

    void disable(const std::string& spec) {
        const auto colon = spec.find(':');
        const auto module =
            std::ranges::find(set.implemented, spec.substr(0, colon), &ModuleChoice::name);
        if (colon == std::string::npos || module == set.implemented.end()) {
            throw model::Error(
                "operation-failed",
                "--feature-disable " + spec + " is not MODULE:FEATURE for a module that is loaded");
        }
        if (std::ranges::count(module->disabledFeatures, spec.substr(colon + 1)) == 0)
            module->disabledFeatures.push_back(spec.substr(colon + 1));
    }

    model::ModuleFinder finder;
    model::ModuleSet set;
};

}  // namespace

bool isServerModule(std::string_view name) { return std::ranges::count(serverModules, name) != 0; }

Catalog Catalog::open(Store& store) {
    Catalog catalog;
    for (const auto& line :
         model::split(store.exists() ? store.get(loadedItem).value_or("") : "", '\n')) {
        const auto words = model::split(line, ' ');
        catalog.loaded[words.at(1)] = {words[0] == "bundle", {words.begin() + 2, words.end()}};
    }
    return catalog;
}

Store::Items Catalog::items(const model::Schema& schema) const {
    std::string lines;
    for (const auto& [name, entry] : loaded)
        lines += (entry.isBundle ? "bundle " : "module ") + name + " " +
                 model::join(entry.modules, " ") + "\n";
    return {{loadedItem, lines}, {schemaItem, modulesToText(schema.sources())}};
}

model::SchemaPtr Catalog::compile(const Options& options) const {
    Chooser chooser(options);
    // libyang brings these two itself, in the revisions that it needs.
    for (const auto name : serverModules) {
        const bool isBuiltIn = name == "ietf-yang-library" || name == "ietf-datastores";
        chooser.add(isBuiltIn ? ModuleChoice{std::string(name), ""}
                              : chooser.finder.choose(std::string(name)));
    }
    for (const auto* specs : {&options.modules, &options.deviations, &options.annotations}) {
        for (const auto& spec : *specs)
            chooser.add(chooser.finder.choose(spec)).hidden = specs == &options.annotations;
    }
    for (const auto& [name, entry] : loaded) {
        for (const auto& spec : entry.modules) {
            const bool isGiven =
                std::ranges::count(chooser.set.implemented, spec.substr(0, spec.find('@')),
                                   &ModuleChoice::name) != 0;
            if (!isGiven) chooser.add(chooser.finder.choose(spec));
        }
    }
    if (!options.withStartup) chooser.disable("ietf-netconf:startup");
    if (options.urlDir.empty()) chooser.disable("ietf-netconf:url");
    for (const auto& spec : options.disabledFeatures) chooser.disable(spec);
    return std::make_shared<model::Schema>(chooser.set, &chooser.finder);
}

std::string modulesToText(const model::ModuleSet& modules) {
    std::string out;
    for (const auto& choice : modules.implemented) {
        out +=
            xmlElement("implemented",
                       xmlLeaf("name", choice.name) + xmlLeaf("revision", choice.revision) +
                           xmlLeaf("disabled-features", model::join(choice.disabledFeatures, " ")) +
                           (choice.hidden ? "<annotation/>" : ""));
    }
    for (const auto& file : modules.files) {
        out += xmlElement("file", xmlLeaf("name", file.name) + xmlLeaf("revision", file.revision) +
                                      xmlLeaf("text", file.text));
    }
    return out;
}

model::ModuleSet modulesFromText(std::string_view text) {
    model::ModuleSet modules;
    const auto document = model::Document::fromXmlFragment(text);
    for (const auto& item : document.root().children()) {
        const std::string name(item.childText("name"));
        const std::string revision(item.childText("revision"));
        if (const auto* source = item.child("text")) {
            modules.files.push_back({name, revision, std::string(source->text)});
        } else {
            modules.implemented.push_back({name, revision,
                                           model::split(item.childText("disabled-features"), ' '),
                                           item.child("annotation") != nullptr});
        }
    }
    return modules;
}

}  // namespace backplane::server
