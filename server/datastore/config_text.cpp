#include "server/datastore/config_text.hpp"

#include "base/escape.hpp"
#include "model/edit/editor.hpp"
#include "model/tree/print.hpp"

namespace backplane::server {

TreePtr emptyTree(model::SchemaPtr schema) {
    auto tree = std::make_unique<model::Tree>(std::move(schema));
    model::settleEmpty(*tree);
    return tree;
}

std::string configText(const model::Tree& tree) {
    std::string text;
    model::printXmlChildren(text, tree.root, model::losslessly);
    return text;
}

std::string configFile(const model::Tree& tree, bool asJson) {
    if (!asJson) return base::xmlElement("config", configText(tree), model::netconfNs) + "\n";
    std::string text;
    model::printJsonChildren(text, tree.root, model::losslessly);
    return text + "\n";
}

void applyStored(model::ChangeSet& changes, std::string_view edit, const base::Report& report,
                 const model::Spares& spares) {
    const auto start = changes.size();
    model::Editor(changes, {true, report}).apply(model::Document::fromXmlFragment(edit).root());
    model::settle(changes, start, report, spares);
}

TreePtr treeFromText(model::SchemaPtr schema, std::string_view text, const base::Report& report) {
    auto tree = emptyTree(std::move(schema));
    model::ChangeSet changes(*tree);
    applyStored(changes, text, report);
    changes.commit();
    return tree;
}

}  // namespace backplane::server
