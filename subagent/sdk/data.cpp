#include <nlohmann/json.hpp>

#include "base/text.hpp"
#include "model/tree/anydata.hpp"
#include "model/tree/print.hpp"
#include "subagent/sdk/json_xml.hpp"
#include "subagent/sdk/mirror.hpp"
#include "subagent/sdk/request_state.hpp"

namespace backplane::sil {
namespace {

const std::string& nothing() {
    static const std::string empty;
    return empty;
}

const model::PrintOptions& withDefaults() {
    static const model::PrintOptions options{model::Defaults::ReportAll};
    return options;
}

}  // namespace

const std::string& Data::name() const { return node_ ? node_->schema().name : nothing(); }
const std::string& Data::module() const { return node_ ? node_->schema().module->name : nothing(); }
std::string Data::path() const { return node_ ? model::pathOf(*node_) : ""; }

const std::string& Data::text() const {
    if (!node_) return nothing();
    return node_->valueString([&] {
        return node_->schema().kind == model::Kind::Any
                   ? model::anydataAsXml(node_->schema(), node_->typedValue())
                   : std::string(node_->value());
    });
}

std::string_view Data::view() const {
    return node_ && node_->valueKind() != model::ValueKind::Json ? node_->value() : text();
}

Data Data::operator[](std::string_view path) const {
    if (!node_) return {};
    const auto* schema = &node_->schema();
    const auto* node = node_.get();
    while (!path.empty()) {
        const auto step = path.substr(0, path.find('/'));
        path.remove_prefix(std::min(step.size() + 1, path.size()));
        const auto* child = childNamed(*schema->module->schema, *schema, step);
        if (child == nullptr)
            throw Error("the schema has no node " + base::inQuotes(step) + " in " + schema->path());
        schema = child;
        if (node != nullptr) node = node->first(*child);
    }
    return dataOf(node_, node);
}

std::vector<Data> Data::all(std::string_view path) const {
    std::vector<Data> entries;
    for (const auto& entry :
         model::Node::Instances{const_cast<model::Node*>((*this)[path].node_.get())}) {
        entries.push_back(dataOf(node_, &entry));
    }
    return entries;
}

std::vector<Data> Data::children() const {
    std::vector<Data> found;
    if (node_)
        model::forEachChild(
            *node_, [&](const model::Node& child) { found.push_back(dataOf(node_, &child)); });
    return found;
}

bool Data::isDefault() const { return node_ && !isMoreThanDefaults(*node_); }

Json Data::json() const {
    if (!node_) return nullptr;
    std::string text;
    if (!node_->schema().isTerminal()) {
        model::printJsonChildren(text, *node_, withDefaults(), false);
        return Json::parse(text);
    }
    model::printJson(text, {node_.get()}, withDefaults());
    const auto member = Json::parse(text).front();
    return node_->schema().isMultiple() ? member.front() : member;
}

std::string Data::xml() const {
    std::string text;
    if (node_) model::printXml(text, *node_, nullptr, withDefaults());
    return text;
}

}  // namespace backplane::sil
