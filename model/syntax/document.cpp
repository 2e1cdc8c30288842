#include "model/syntax/document.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

namespace backplane::model {

void Element::setText(std::string_view kept) {
    if (kept.size() > UINT32_MAX) throw base::Error(ErrorTag::TooBig, "a value has 4 GiB or more");
    textStart = kept.data();
    textSize = std::uint32_t(kept.size());
}

const Tag* Document::share(const Tag& tag, Tags& known) {
    const auto hash = (reinterpret_cast<std::uintptr_t>(tag.name.data()) +
                       reinterpret_cast<std::uintptr_t>(tag.scope) * 3 + std::uint64_t(tag.syntax) +
                       (tag.isLaterItem ? 8 : 0)) *
                      0x9E3779B97F4A7C15U;
    auto& last = known.at(hash >> 56U);
    const auto isSame = [](std::string_view one, std::string_view other) {
        return one.data() == other.data() && one.size() == other.size();
    };
    if (last == nullptr || !isSame(last->name, tag.name) || !isSame(last->ns, tag.ns) ||
        last->attributes != tag.attributes || last->scope != tag.scope ||
        last->syntax != tag.syntax || last->inArray != tag.inArray ||
        last->isLaterItem != tag.isLaterItem)
        last = &make(tag);
    return last;
}

const Element* Element::nextMember() const {
    const auto* found = next;
    while (found != nullptr && found->tag->isLaterItem) found = found->next;
    return found;
}

const Element* Element::child(std::string_view localName) const {
    for (const auto& element : children()) {
        if (element.name() == localName) return &element;
    }
    return nullptr;
}

std::string_view Element::childText(std::string_view localName) const {
    const auto* element = child(localName);
    return element != nullptr ? base::trim(element->text()) : std::string_view();
}

std::optional<std::string_view> Element::attribute(std::string_view attributeNs,
                                                   std::string_view localName) const {
    for (const auto& item : Chain<Attribute>{attributes()}) {
        if (item.name == localName && (item.ns.empty() || item.ns == attributeNs)) {
            return item.value;
        }
    }
    return std::nullopt;
}

std::optional<std::string_view> Element::resolve(std::string_view prefix) const {
    for (const auto& declared : Chain<Namespace>{scope()}) {
        if (declared.prefix == prefix) return declared.uri;
    }
    return std::nullopt;
}

}  // namespace backplane::model
