#include "server/datastore/catalog.hpp"

#include <algorithm>
#include <array>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/tree/path.hpp"
#include "server/datastore/module_copies.hpp"

namespace backplane::server {
namespace {

using base::xmlElement;
using base::xmlLeaf;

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
    "ietf-factory-default",
    "ietf-netconf-private-candidate",
    "ietf-yang-library",
    "ietf-restconf",
    "ietf-restconf-monitoring",
    "ietf-subscribed-notifications",
    "ietf-restconf-subscribed-notifications",
    "ietf-yang-push",
    "notifications",
    "nc-notifications",
    "yuma-mysession",
    "yuma-time-filter",
    "backplane-subsystems",
    "backplane-server",
    "backplane-redundancy",
});

}  // namespace

bool isServerModule(std::string_view name) { return std::ranges::count(serverModules, name) != 0; }

void requireValidData(const model::Validator& validator, const model::Tree& tree) {
    validator.checkAll(tree, [&](const base::Error& error) {
        const auto path = model::Path::resolve(*tree.schema, error.path).value();
        const auto* top = path.steps.empty() ? nullptr : tree.root.first(*path.steps[0].schema);
        if (top != nullptr && top->isExplicit())
            throw base::Error(error.tag, "running would become invalid: " + error.describe());
    });
}

Catalog Catalog::fromItem(std::string_view text) {
    Catalog catalog;
    for (const auto& line : base::split(text, '\n')) {
        const auto words = base::split(line, ' ');
        catalog.loaded[words.at(1)] = {words[0] == "bundle", {words.begin() + 2, words.end()}};
    }
    return catalog;
}

Store::Items Catalog::items(const model::Schema& schema) const {
    std::string lines;
    for (const auto& [name, entry] : loaded)
        lines += (entry.isBundle ? "bundle " : "module ") + name + " " +
                 base::join(entry.modules, " ") + "\n";
    return {{loadedItem, lines}, {Store::schemaItem, modulesToText(schema.sources())}};
}

model::ModuleChooser Catalog::choose(const Options& options) const {
    auto folders = options.modpath;
    if (!loaded.empty() && is_directory(copiesIn(options))) folders.push_back(copiesIn(options));
    model::ModuleChooser chooser(folders);
    for (const auto name : serverModules) chooser.pin(std::string(name));
    auto named = options.modules;
    named.insert(named.end(), options.deviations.begin(), options.deviations.end());
    chooser.add(named);
    chooser.add(options.annotations, true);
    for (const auto& [name, entry] : loaded) {
        try {
            for (const auto& spec : entry.modules) {
                if (!chooser.has(spec.substr(0, spec.find('@')))) chooser.addModule(spec);
            }
        } catch (const base::Error& error) {
            throw Missing(error, name);
        }
    }
    if (!options.withStartup) chooser.disable("ietf-netconf:startup");
    if (options.urlDir.empty()) chooser.disable("ietf-netconf:url");
    for (const std::string feature :
         {"configured", "dscp", "interface-designation", "qos", "supports-vrf"})
        chooser.disable("ietf-subscribed-notifications:" + feature);
    for (const auto& spec : options.disabledFeatures) chooser.disable(spec);
    for (const auto& spec : options.features) chooser.enableOnly(spec);
    return chooser;
}

std::string modulesToText(const model::ModuleSet& modules) {
    std::string out;
    for (const auto& choice : modules.implemented) {
        out +=
            xmlElement("implemented",
                       xmlLeaf("name", choice.name) + xmlLeaf("revision", choice.revision) +
                           xmlLeaf("disabled-features", base::join(choice.disabledFeatures, " ")) +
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
            modules.files.push_back({name, revision, std::string(source->text())});
        } else {
            modules.implemented.push_back({name, revision,
                                           base::split(item.childText("disabled-features"), ' '),
                                           item.child("annotation") != nullptr});
        }
    }
    return modules;
}

}  // namespace backplane::server
