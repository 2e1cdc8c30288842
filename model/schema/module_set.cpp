#include "model/schema/module_set.hpp"

#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>

#include "base/text.hpp"
#include "model/syntax/yang_text.hpp"

namespace backplane::model {
namespace {

void blank(std::string& text, Outline::Span span) {
    std::replace_if(
        &text[span.begin], &text[span.end], [](char c) { return c != '\n'; }, ' ');
}

/// libyang crashes on a submodule that it first meets in another. Every submodule sees all the
/// others anyway, so all includes move to the module.
void gatherIncludes(std::string& text, const Outline& outline, const ModuleSet& modules) {
    auto all = outline.includes;
    std::string added;
    for (std::size_t i = 0; i < all.size(); ++i) {
        const auto* file = modules.file(all[i].name, all[i].revision);
        for (const auto& inner : Outline(file != nullptr ? file->text : "").includes) {
            if (std::ranges::count(all, inner.name, &Outline::Link::name) != 0) continue;
            all.push_back(inner);
            added += inner.revision.empty() ? fmt::format(" include {};", inner.name)
                                            : fmt::format(" include {} {{ revision-date {}; }}",
                                                          inner.name, inner.revision);
        }
    }
    if (!added.empty()) text.insert(outline.includes.back().span.end, added);
}

}  // namespace

const ModuleChoice* ModuleSet::choice(std::string_view name) const {
    const auto found = std::ranges::find(implemented, name, &ModuleChoice::name);
    return found != implemented.end() ? &*found : nullptr;
}

const ModuleFile* ModuleSet::file(std::string_view name, std::string_view revision) const {
    const ModuleFile* best = nullptr;
    for (const auto& file : files) {
        if (file.name != name || (!revision.empty() && file.revision != revision)) continue;
        if (best == nullptr || file.revision > best->revision) best = &file;
    }
    return best;
}

ModuleSet ModuleSet::forLibyang() const {
    auto result = *this;
    for (auto& file : result.files) {
        const Outline outline(file.text);
        // It does not parse `output;`, which published modules have.
        for (const auto span : outline.emptyParameters) blank(file.text, span);
        if (!outline.isSubmodule) {
            gatherIncludes(file.text, outline, *this);
            continue;
        }
        for (const auto& include : outline.includes) blank(file.text, include.span);
    }
    return result;
}

std::string ModuleSet::fingerprint() const {
    uLong sum = 0;
    std::size_t size = 0;
    const auto add = [&](const std::string& text) {
        sum = crc32_z(sum, reinterpret_cast<const Bytef*>(text.c_str()), text.size() + 1);
        size += text.size();
    };
    for (const auto& choice : implemented) {
        add(fmt::format("{}@{} {} {}", choice.name, choice.revision, choice.hidden,
                        base::join(choice.disabledFeatures, ",")));
    }
    for (const auto& file : files) add(file.text);
    return fmt::format("{:08x}{:x}", sum, size);
}

}  // namespace backplane::model
