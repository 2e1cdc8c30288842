#include "model/syntax/document.hpp"

#include "base/text.hpp"

namespace backplane::model {

const Element* Element::child(std::string_view localName) const {
    for (const auto& element : children()) {
        if (element.name == localName) return &element;
    }
    return nullptr;
}

std::string_view Element::childText(std::string_view localName) const {
    const auto* element = child(localName);
    return element != nullptr ? base::trim(element->text) : std::string_view();
}

std::optional<std::string_view> Element::attribute(std::string_view attributeNs,
                                                   std::string_view localName) const {
    for (const auto& item : Chain<Attribute>{attributes}) {
        if (item.name == localName && (item.ns.empty() || item.ns == attributeNs)) {
            return item.value;
        }
    }
    return std::nullopt;
}

std::optional<std::string_view> Element::resolve(std::string_view prefix) const {
    for (const auto& declared : Chain<Namespace>{scope}) {
        if (declared.prefix == prefix) return declared.uri;
    }
    return std::nullopt;
}

}  // namespace backplane::model
