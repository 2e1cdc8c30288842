#include "tests/unit/support/store.hpp"

#include <map>

#include "base/text.hpp"
#include "model/edit/settle.hpp"
#include "model/loading/module_chooser.hpp"
#include "model/tree/print.hpp"
#include "model/validation/validator.hpp"

namespace backplane::test {

using namespace model;

SchemaPtr loadSchema(const std::vector<std::string>& names) {
    static std::map<std::vector<std::string>, SchemaPtr> known;
    auto& schema = known[names];
    if (!schema) {
        ModuleChooser chooser({TEST_MODELS});
        chooser.add(names);
        schema = chooser.compile();
    }
    return schema;
}

void applyEdit(ChangeSet& changes, const std::string& text, EditOperation operation, bool trusted) {
    const auto from = changes.size();
    const auto document =
        text.starts_with('{') ? Document::fromJson(text, {}) : Document::fromXmlFragment(text);
    Editor(changes, {.trusted = trusted}).apply(document.root(), operation);
    settle(changes, from);
}

std::string asXml(const Node& root) {
    std::string out;
    printXmlChildren(out, root, {});
    return out;
}

std::string asJson(const Node& root) {
    std::string out;
    printJsonChildren(out, root, {});
    return out;
}

Store::Store(const std::vector<std::string>& modules) : tree(loadSchema(modules)) {
    settleEmpty(tree);
}

void Store::commit(const std::string& edit) {
    ChangeSet changes(tree);
    applyEdit(changes, edit);
    Validator().checkChange(tree, Delta::forward(changes));
    changes.commit();
}

base::Error Store::refusal(const std::string& edit) {
    try {
        commit(edit);
    } catch (const base::Error& error) {
        return error;
    }
    return {ErrorTag::OperationFailed, "accepted"};
}

std::string Store::values(const std::string& expression) const {
    std::vector<std::string> found;
    for (const auto* node : XPath(expression, {tree.schema.get()}).select({&tree.root})) {
        found.emplace_back(node->value());
    }
    return base::join(found, " ");
}

}  // namespace backplane::test
