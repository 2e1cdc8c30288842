#include "model/syntax/yang_text.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "base/text.hpp"

namespace backplane::model {
namespace {

constexpr auto nodeKeywords = std::to_array<std::string_view>(
    {"anydata", "anyxml", "augment", "choice", "container", "deviation", "leaf", "leaf-list",
     "list", "notification", "rpc", "uses"});

/// Takes the next word, string, brace or semicolon (RFC 7950 section 6.1).
std::string_view nextToken(std::string_view& text) {
    for (text = base::trim(text); text.starts_with("//") || text.starts_with("/*");
         text = base::trim(text)) {
        const std::string_view close = text[1] == '/' ? "\n" : "*/";
        const auto end = text.find(close, 2);
        text.remove_prefix(end == std::string_view::npos ? text.size() : end + close.size());
    }
    if (text.empty()) return text;
    std::size_t end = 1;
    if (text[0] == '"' || text[0] == '\'') {
        while (end < text.size() && text[end] != text[0]) {
            end += text[0] == '"' && text[end] == '\\' ? 2 : 1;
        }
        ++end;
    } else if (text[0] != '{' && text[0] != '}' && text[0] != ';' && text[0] != '+') {
        end = text.find_first_of(" \t\n\r{};");
    }
    const auto token = text.substr(0, end);
    text.remove_prefix(token.size());
    return token;
}

struct Statement {
    std::string_view keyword;
    std::string argument{};  ///< With its escapes as written.
    bool isEmpty = true;
};

bool isNameCharacter(char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '-' || c == '_' || c == '.';
}

class Reader {
public:
    Reader(std::string_view text, Outline& outline) : text_(text), outline_(outline) {}

    void run() {
        auto rest = text_;
        bool startsStatement = true;
        for (auto token = nextToken(rest); !token.empty(); token = nextToken(rest)) {
            const bool ends = token == "}" || token == ";";
            if (ends && !open_.empty()) {
                finish(token);
                open_.pop_back();
            } else if (!ends && startsStatement) {
                if (!open_.empty()) open_.back().isEmpty = false;
                open_.push_back({token});
            } else if (!ends && token != "{" && token != "+") {
                const bool isString = token.size() >= 2 && (token[0] == '"' || token[0] == '\'');
                open_.back().argument += isString ? token.substr(1, token.size() - 2) : token;
            } else if (token == "{" && open_.size() == 1) {
                nameModule();
            }
            startsStatement = ends || token == "{";
        }
    }

private:
    void nameModule() {
        const auto& top = open_[0];
        if (top.keyword != "module" && top.keyword != "submodule") return;
        outline_.name = module_ = top.argument;
        outline_.isSubmodule = top.keyword == "submodule";
    }

    void finish(std::string_view lastToken) {
        const auto& [keyword, argument, isEmpty] = open_.back();
        const Outline::Span span{std::size_t(keyword.data() - text_.data()),
                                 std::size_t(lastToken.data() - text_.data()) + 1};
        const auto above = open_.size() > 1 ? open_.rbegin()[1].keyword : "";
        if (keyword == "default") noteNames(argument, true, outline_.inDefaults);
        if (keyword == "when" || keyword == "must")
            noteNames(argument, false, outline_.inConditions);
        if ((keyword == "input" || keyword == "output") && isEmpty &&
            (above == "rpc" || above == "action"))
            outline_.emptyParameters.push_back(span);
        if (open_.size() > 3) return;
        if (keyword == "prefix" && open_.size() > 1)
            outline_.modulesByPrefix.emplace(argument, open_.rbegin()[1].argument);
        if (keyword == "revision-date") linkedRevision_ = argument;
        if (open_.size() != 2) return;
        if (keyword == "belongs-to") module_ = argument;
        if (keyword == "revision") outline_.revision = std::max(outline_.revision, argument);
        if (keyword == "feature") outline_.features.push_back(argument);
        if (keyword == "identity") outline_.identities.insert(argument);
        if (keyword == "import" || keyword == "include") {
            (keyword == "import" ? outline_.imports : outline_.includes)
                .push_back({argument, std::exchange(linkedRevision_, ""), span});
        }
        outline_.hasNodes |= std::ranges::count(nodeKeywords, keyword) != 0;
    }

    void noteNames(std::string_view text, bool mayBeBare, Outline::Names& names) const {
        if (mayBeBare && std::ranges::all_of(text, isNameCharacter)) names.emplace(module_, text);
        for (auto colon = text.find(':'); colon != text.npos; colon = text.find(':', colon + 1)) {
            const auto* at = text.begin() + colon;
            const auto* begin =
                std::find_if_not(std::reverse_iterator(at), text.rend(), isNameCharacter).base();
            const auto module = outline_.modulesByPrefix.find(std::string_view(begin, at));
            if (module == outline_.modulesByPrefix.end()) continue;
            names.emplace(module->second, std::string(at + 1, std::find_if_not(at + 1, text.end(),
                                                                               isNameCharacter)));
        }
    }

    std::string_view text_;
    Outline& outline_;
    std::vector<Statement> open_;
    std::string module_;
    std::string linkedRevision_;
};

}  // namespace

Outline::Outline(std::string_view text) { Reader(text, *this).run(); }

}  // namespace backplane::model
