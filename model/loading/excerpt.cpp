#include "model/loading/excerpt.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "model/loading/excerpt_index.hpp"

namespace backplane::model {
namespace {

using namespace excerpt;

constexpr std::size_t maxNameLength = 256;

bool has(std::string_view flags, char flag) { return flags.find(flag) != std::string_view::npos; }

class Assembler {
public:
    Assembler(std::string_view modules, const Names& names) : names_(names) {
        while (!modules.empty()) {
            auto& module = modules_.emplace_back();
            for (auto* field :
                 {&module.name, &module.revision, &module.ns, &module.prefix, &module.flags})
                *field = takeField(modules);
            module.text = takeField(modules);
        }
    }

    std::optional<ModuleSet> run(std::string_view nodes) {
        add(nodes, SIZE_MAX, {}, false, false);
        if (needsReal_) return std::nullopt;
        ModuleSet set;
        for (const auto& module : modules_) {
            const std::string name(module.name);
            const std::string revision(module.revision);
            if (has(module.flags, implementedFlag)) set.implemented.push_back({name, revision});
            auto text = has(module.flags, keptFlag) ? module.text : textOf(module);
            if (!text.empty()) set.files.push_back({name, revision, std::move(text)});
        }
        return set;
    }

private:
    struct Part {
        std::string_view name, revision, ns, prefix, flags;
        std::string text;
        std::string augments;
    };
    using Steps = std::vector<std::pair<std::size_t, std::string_view>>;

    [[nodiscard]] bool isNamed(std::string_view name) const {
        for (; !name.empty(); name.remove_suffix(1)) {
            if (names_.contains(name)) return true;
        }
        return false;
    }

    /// Returns the statements of the nodes that are of `owner`. The others go to their own modules.
    std::string add(std::string_view nodes, std::size_t owner, const Steps& above, bool isWhole,
                    bool onlyKeys) {
        std::string own;
        std::map<std::size_t, std::string> foreign;
        while (!nodes.empty()) {
            const auto flags = takeField(nodes);
            const auto module = base::toNumber(takeField(nodes)).value_or(SIZE_MAX);
            const auto name = takeField(nodes);
            const auto statement = takeField(nodes);
            const auto type = takeField(nodes);
            const auto children = takeField(nodes);
            if (module >= modules_.size())
                throw base::Error(ErrorTag::OperationFailed, "the index is damaged");
            if (onlyKeys && !has(flags, keyFlag)) break;
            const bool isWanted = !onlyKeys && (isWhole || has(flags, keyFlag) ||
                                                has(flags, alwaysFlag) || isNamed(name));
            needsReal_ |= isWanted && has(flags, needsRealFlag);
            auto steps = above;
            steps.emplace_back(module, name);
            const auto inside =
                add(children, module, steps, isWhole || has(flags, wholeFlag), !isWanted);
            (module == owner ? own : foreign[module]) += fmt::format(
                "{}{}{}}}", statement, isWanted || type.empty() ? type : "type string;", inside);
        }
        for (const auto& [module, text] : foreign) {
            if (above.empty()) modules_[module].text += text;
            if (!above.empty())
                modules_[module].augments.insert(
                    0, fmt::format("augment {} {{{}}}", pathFor(module, above), text));
        }
        // YANG has no empty input or output.
        const bool isPart = !above.empty() && isWhole &&
                            (above.back().second == "input" || above.back().second == "output");
        return own.empty() && isPart ? "container excerpt-filler;" : own;
    }

    static std::string pathFor(std::size_t module, const Steps& steps) {
        std::string path;
        for (const auto& [number, name] : steps)
            path += number == module ? fmt::format("/{}", name)
                                     : fmt::format("/{}{}:{}", importMark, number, name);
        return path;
    }

    [[nodiscard]] std::string textOf(const Part& module) const {
        const auto body = module.text + module.augments;
        std::set<std::size_t> imported;
        for (auto at = body.find(importMark); at != std::string::npos;
             at = body.find(importMark, at)) {
            at += importMark.size();
            const auto number =
                base::toNumber(body.substr(at, body.find_first_not_of("0123456789", at) - at));
            if (number && *number < modules_.size()) imported.insert(*number);
        }
        auto text = fmt::format("module {} {{yang-version 1.1; namespace {}; prefix {};",
                                module.name, module.ns, module.prefix);
        for (const auto number : imported)
            text += fmt::format("import {} {{prefix {}{};}}", modules_[number].name, importMark,
                                number);
        if (!module.revision.empty()) text += fmt::format("revision {};", module.revision);
        // libyang adds annotations to that module, which depend on this feature.
        if (module.name == "ietf-netconf") text += "feature xpath;";
        return text + "feature excerpt;" + body + "}";
    }

    const Names& names_;
    std::vector<Part> modules_;
    bool needsReal_ = false;
};

}  // namespace

std::optional<ModuleSet> excerptOf(std::string_view index, const Names& names) {
    const auto modules = takeField(index);
    return Assembler(modules, names).run(takeField(index));
}

void addNames(Names& names, std::string_view text) {
    const auto isInName = [](char c) {
        return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '_' || c == '-' || c == '.';
    };
    for (std::size_t at = 0; at < text.size(); ++at) {
        const auto start = at;
        while (at < text.size() && isInName(text[at])) ++at;
        const auto word = text.substr(start, std::min(at - start, maxNameLength));
        if (!word.empty() &&
            (word[0] == '_' || std::isalpha(static_cast<unsigned char>(word[0])) != 0) &&
            !names.contains(word))
            names.emplace(word);
    }
}

}  // namespace backplane::model
