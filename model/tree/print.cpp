#include "model/tree/print.hpp"

#include <algorithm>
#include <array>

#include "base/escape.hpp"
#include "model/tree/anydata.hpp"

namespace backplane::model {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t drainedBytes = std::size_t(512) << 10U;

/// What a node inherits from its parent while it is printed.
struct Level {
    const Module* module;
    bool whole;
    unsigned depth;
    std::string_view origin{};
};

bool equalsDefault(const Node& node) {
    const auto& defaults = node.schema().defaults;
    return node.isDefault() || (node.schema().kind == Kind::Leaf && !defaults.empty() &&
                                defaults[0].text == node.value() && !node.needsMark());
}

/// RFC 6243 section 2.3: what a client has set is never default data.
bool isTagged(const Node& node, const PrintOptions& options) {
    return options.defaults == Defaults::Tagged &&
           (node.schema().config && !options.tagsByValue ? node.isDefault() : equalsDefault(node));
}

bool isHidden(const Node& node, const PrintOptions& options) {
    return options.hidePasswords && node.schema().isPassword() && node.schema().isTerminal();
}

Level enter(const Node& node, const Level& above, const PrintOptions& options) {
    const bool whole = above.whole || options.picks->isWhole(node);
    const auto origin = options.origin && node.schema().config ? options.origin(node) : "";
    return {node.schema().module, whole,
            whole && node.parent() != nullptr ? above.depth - 1 : above.depth,
            origin.empty() ? above.origin : origin};
}

Level start(const Module* context, const PrintOptions& options) {
    return {context, options.picks == nullptr, options.depth};
}

bool holdsVisible(const Node& node, const Visible& visible) {
    if (!visible || !node.schema().isStructural() || node.isFolded()) return node.isExplicit();
    return anyChild(
        node, [&](const Node& child) { return visible(child) && holdsVisible(child, visible); });
}

/// Runs `print` on a node, and on the entries that follow it from outside the tree.
template <class Print>
void printWithFollowing(std::string& out, const Node& node, const PrintOptions& options,
                        Print print) {
    const auto one = [&](const Node& each) {
        // Nothing before a node that has been printed is taken back. JSON looks at the last byte.
        if (!print(each) || out.size() < drainedBytes || !options.drain) return;
        auto part = std::exchange(out, std::string(1, out.back()));
        part.pop_back();
        out.reserve(drainedBytes + drainedBytes / 8);
        options.drain(std::move(part));
    };
    one(node);
    if (options.following && node.schema().kind == Kind::List) options.following(node, one);
}

/// Prints the children that belong in the output, and says whether the node itself then does.
template <class Print>
bool printChildren(std::string& out, const Node& node, const Level& level,
                   const PrintOptions& options, Print print) {
    bool any = false;
    const auto printOne = [&](const Node& child) {
        const bool isKey = child.schema().isKey;
        const bool isPrinted =
            (level.depth != 0 ? isKey || options.shows(child) : isKey && options.keysPastDepth) &&
            print(child) && !isKey;
        any |= isPrinted;
        return isPrinted;
    };
    const auto visit = [&](const Node& child) {
        level.depth != 0 ? printWithFollowing(out, child, options, printOne)
                         : void(printOne(child));
    };
    if (level.whole) {
        if (!node.isFolded() || options.defaults >= Defaults::ReportAll)
            forEachChild(*Glance(node), visit);
    } else {
        for (const auto* child : options.picks->children(node)) {
            base::breathe();
            visit(*child);
        }
    }
    if (any) return true;
    const bool isOnPage =
        options.pageStart != nullptr && &options.pageStart->schema() == &node.schema();
    if (options.onlyState && node.schema().config) return isOnPage;
    return !node.schema().isStructural() ||
           (level.depth == 0 && holdsVisible(node, options.visible));
}

void appendStartTag(std::string& out, const Node& node, const Module* context) {
    const auto& schema = node.schema();
    out.append(1, '<').append(schema.name);
    if (schema.module != context) base::appendXmlAttribute(out, "xmlns", schema.module->ns);
}

void appendXmlValue(std::string& out, const Node& node) {
    if (hasPrefixes(node.valueKind())) {
        const auto value =
            withXmlPrefixes(node.schema(), std::string(node.value()), node.valueKind());
        out.append(value.declarations).push_back('>');
        base::appendXmlText(out, value.text);
        return;
    }
    out += '>';
    if (node.valueKind() == ValueKind::Json) {
        out += anydataAsXml(node.schema(), node.typedValue());
    } else if (node.schema().kind == Kind::Any || node.valueKind() != ValueKind::String) {
        out += node.value();
    } else {
        base::appendXmlText(out, node.value());
    }
}

/// Most of a large reply is short leafs with nothing to declare or escape; these take one append.
bool appendPlainLeaf(std::string& out, const Node& node, const Level& above,
                     const PrintOptions& options) {
    const auto& schema = node.schema();
    const auto value = node.value();
    std::array<char, 256> buffer;
    const auto isPlain = [](char c) {
        return c >= ' ' && c <= '~' && c != '<' && c != '>' && c != '&';
    };
    if (schema.kind != Kind::Leaf || schema.module != above.module || options.origin ||
        options.defaults == Defaults::Tagged || !schema.extensions.empty() ||
        hasPrefixes(node.valueKind()) || node.needsMark() ||
        2 * schema.name.size() + value.size() + 5 > buffer.size() ||
        !std::ranges::all_of(value, isPlain)) {
        return false;
    }
    auto* end = buffer.data();
    for (const auto part : {"<"sv, std::string_view(schema.name), ">"sv, value, "</"sv,
                            std::string_view(schema.name), ">"sv}) {
        for (const char c : part) *end++ = c;
    }
    out.append(buffer.data(), std::size_t(end - buffer.data()));
    return true;
}

bool xml(std::string& out, const Node& node, const Level& above, const PrintOptions& options) {
    if (appendPlainLeaf(out, node, above, options)) return true;
    const auto mark = out.size();
    const auto level = enter(node, above, options);
    appendStartTag(out, node, above.module);
    if (level.origin != above.origin) {
        out.append(R"( xmlns:or="urn:ietf:params:xml:ns:yang:ietf-origin" or:origin="or:)")
            .append(level.origin)
            .push_back('"');
    }
    if (isTagged(node, options)) {
        out += R"( xmlns:wd="urn:ietf:params:xml:ns:netconf:default:1.0" wd:default="true")";
    }
    if (&node == options.pageStart && !options.pageNotes.empty()) {
        out += R"( xmlns:lpg="urn:ietf:params:xml:ns:yang:ietf-list-pagination")";
        for (const auto& note : options.pageNotes)
            base::appendXmlAttribute(out, "lpg:" + note.name, note.value);
    }
    if (isHidden(node, options)) {
        out.append(">").append(passwordMask);
    } else if (node.schema().kind == Kind::Any && !level.whole) {
        out.append(">").append(options.picks->contentOf(node));
    } else {
        if (options.withMarks) out += markOf(node);
        appendXmlValue(out, node);
    }
    const auto printChild = [&](const Node& child) { return xml(out, child, level, options); };
    try {
        if (!node.schema().isTerminal() && !printChildren(out, node, level, options, printChild)) {
            out.resize(mark);
            return false;
        }
    } catch (...) {
        closeXml(out, node);
        throw;
    }
    closeXml(out, node);
    return true;
}

/// Writes the members of one JSON object.
class JsonObject {
public:
    JsonObject(std::string& out, const Level& level, const PrintOptions& options)
        : out_(out), level_(level), options_(options) {
        out_ += '{';
    }

    bool add(const Node& node) {
        const auto& schema = node.schema();
        if (open_ != nullptr && open_ != &schema) endMember();
        const auto mark = out_.size();
        separate();
        if (open_ == nullptr) name("", schema).append(schema.isMultiple() ? "[" : "");
        const auto level = enter(node, level_, options_);
        const auto notes = annotations(node, level);
        if (schema.isTerminal()) {
            value(node);
            notes_.append(notes_.empty() ? "" : ",").append(notes.empty() ? "null" : notes);
        } else if (!JsonObject(out_, level, options_).fill(node, notes)) {
            out_.resize(mark);
            return false;
        }
        open_ = &schema;
        return true;
    }

    bool fill(const Node& node, const std::string& notes) {
        if (!notes.empty()) out_.append("\"@\":").append(notes);
        const bool belongs = printChildren(out_, node, level_, options_,
                                           [&](const Node& child) { return add(child); });
        close();
        return belongs;
    }

    void close() {
        if (open_ != nullptr) endMember();
        out_ += '}';
    }

private:
    void separate() {
        if (out_.back() != '{') out_ += ',';
    }

    std::string& name(std::string_view mark, const SchemaNode& schema) {
        out_.append(1, '"').append(mark);
        if (schema.module != level_.module) out_.append(schema.module->name).push_back(':');
        return out_.append(schema.name).append("\":");
    }

    // RFC 7952 section 5.2.
    [[nodiscard]] std::string annotations(const Node& node, const Level& level) const {
        std::string notes;
        if (level.origin != level_.origin)
            notes.append(R"(,"ietf-origin:origin":"ietf-origin:)")
                .append(level.origin)
                .push_back('"');
        if (isTagged(node, options_)) notes += R"(,"ietf-netconf-with-defaults:default":true)";
        for (const auto& note : &node == options_.pageStart ? std::span(options_.pageNotes)
                                                            : std::span<const Annotation>()) {
            const auto* quote = note.isNumber ? "" : "\"";
            notes += ",\"ietf-list-pagination:" + note.name + "\":" + quote + note.value + quote;
        }
        if (options_.withMarks && node.schema().kind == Kind::Any) {
            if (const auto mark = xmlMark(node.schema(), node.typedValue()); !mark.empty())
                notes += "," + mark;
        }
        return notes.empty() ? notes : "{" + notes.substr(1) + "}";
    }

    void endMember() {
        const auto& schema = *std::exchange(open_, nullptr);
        if (schema.isMultiple()) out_ += ']';
        if (notes_.find('{') != std::string::npos) {
            separate();
            name("@", schema).append(schema.isMultiple() ? "[" + notes_ + "]" : notes_);
        }
        notes_.clear();
    }

    void value(const Node& node) {
        if (isHidden(node, options_)) {
            base::appendJsonString(out_, passwordMask);
        } else if (node.schema().kind == Kind::Any) {
            out_ += anydataAsJson(node.schema(), node.typedValue());
        } else if (node.valueKind() == ValueKind::Number ||
                   node.valueKind() == ValueKind::Boolean) {
            out_ += node.value();
        } else if (node.valueKind() == ValueKind::Empty) {
            out_ += "[null]";
        } else {
            base::appendJsonString(out_, node.value());
        }
    }

    std::string& out_;
    Level level_;
    const PrintOptions& options_;
    const SchemaNode* open_ = nullptr;
    std::string notes_;
};

}  // namespace

std::optional<Defaults> defaultsNamed(std::string_view name) {
    constexpr std::array names{"explicit"sv, "trim"sv, "report-all"sv, "report-all-tagged"sv};
    const auto* found = std::ranges::find(names, name);
    return found != names.end() ? std::optional(Defaults(found - names.begin())) : std::nullopt;
}

bool PrintOptions::shows(const Node& node) const {
    const auto& schema = node.schema();
    if (defaults == Defaults::Explicit ? node.isDefault() && !schema.state
                                       : defaults == Defaults::Trim && equalsDefault(node)) {
        return false;
    }
    return (!onlyState || schema.holdsState || schema.isKey) && (!visible || visible(node));
}

std::string markOf(const Node& node) {
    return !node.needsMark()                     ? ""
           : node.valueKind() == ValueKind::Json ? jsonMark(node.value())
                                                 : typeMark(syntaxOf(node.valueKind()));
}

void openXml(std::string& out, const Node& node, const Module* context,
             std::string_view attributes) {
    appendStartTag(out, node, context);
    out += attributes;
    appendXmlValue(out, node);
}

void closeXml(std::string& out, const Node& node) {
    out.append("</").append(node.schema().name).push_back('>');
}

void printXml(std::string& out, const Node& node, const Module* context,
              const PrintOptions& options) {
    xml(out, node, start(context, options), options);
}

void printXml(std::string& out, const NodeSet& nodes, const PrintOptions& options) {
    const auto level = start(nullptr, options);
    for (const auto* node : nodes) {
        base::breathe();
        printWithFollowing(out, *node, options,
                           [&](const Node& each) { return xml(out, each, level, options); });
    }
}

void printXmlChildren(std::string& out, const Node& node, const PrintOptions& options) {
    auto level = start(node.schema().isData() ? node.schema().module : nullptr, options);
    level.whole = level.whole || options.picks->isWhole(node);
    printChildren(out, node, level, options,
                  [&](const Node& child) { return xml(out, child, level, options); });
}

void printJson(std::string& out, const NodeSet& nodes, const PrintOptions& options) {
    JsonObject object(out, start(nullptr, options), options);
    for (const auto* node : nodes) {
        base::breathe();
        printWithFollowing(out, *node, options, [&](const Node& each) { return object.add(each); });
    }
    object.close();
}

void printJsonChildren(std::string& out, const Node& node, const PrintOptions& options,
                       bool qualify) {
    auto level = start(qualify ? nullptr : node.schema().module, options);
    level.whole = level.whole || options.picks->isWhole(node);
    JsonObject(out, level, options).fill(node, "");
}

}  // namespace backplane::model
