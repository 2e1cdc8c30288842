#include <fmt/core.h>
#include <libxml/parser.h>
#include <libxml/parserInternals.h>

#include <algorithm>
#include <climits>
#include <span>
#include <vector>

#include "model/document.hpp"
#include "model/error.hpp"
#include "model/text.hpp"

namespace backplane::model {
namespace {

constexpr std::size_t maxAttributes = 1024;
// The densest real data has one element in about 20 bytes; this bounds a tree's memory.
constexpr std::size_t maxElements = 20'000'000;

std::string_view view(const xmlChar* text) {
    return text != nullptr ? reinterpret_cast<const char*>(text) : std::string_view();
}

/// libxml2 compares all attributes of a tag pairwise before any callback could object.
bool hasCrowdedTag(std::string_view text) {
    for (auto at = text.find('='); at != std::string_view::npos; at = text.find('=', at)) {
        const auto end = std::min(text.find('<', at), text.size());
        char quote = 0;
        std::size_t values = 0;
        for (; end - at > 4 * (maxAttributes - values) && (quote != 0 || text[at] != '>'); ++at) {
            if (text[at] == quote) {
                quote = 0;
            } else if (quote == 0 && (text[at] == '"' || text[at] == '\'')) {
                quote = text[at];
                if (++values == maxAttributes) return true;
            }
        }
        at = end;
    }
    return false;
}

}  // namespace

/// Builds a Document from libxml2's SAX events.
class XmlBuilder {
public:
    explicit XmlBuilder(unsigned maxDepth) : maxDepth_(maxDepth) {}

    Document parse(std::string_view text, bool isUtf8) {
        static const bool ready = (xmlInitParser(), true);
        const auto body = trim(text);
        if (body.empty()) throw Error("malformed-message", "the XML text is empty");
        if (body.size() > INT_MAX) throw Error("too-big", "the XML text is larger than 2 GiB");
        if (hasCrowdedTag(body)) {
            throw Error("too-big", fmt::format("a tag has {} attributes or more", maxAttributes));
        }
        skipped_ = static_cast<unsigned>(std::count(text.data(), body.data(), '\n'));
        const std::unique_ptr<xmlParserCtxt, void (*)(xmlParserCtxtPtr)> context(
            ready ? xmlCreateMemoryParserCtxt(body.data(), static_cast<int>(body.size())) : nullptr,
            xmlFreeParserCtxt);
        if (!context) throw std::bad_alloc();
        context_ = context.get();
        xmlCtxtUseOptions(context_, XML_PARSE_NONET | XML_PARSE_NOENT | XML_PARSE_HUGE |
                                        (isUtf8 ? XML_PARSE_IGNORE_ENC : 0));
        *context_->sax = handlers();
        context_->userData = this;
        // Bytes that the declared encoding lacks are reported outside the context's handlers.
        xmlSetStructuredErrorFunc(this, context_->sax->serror);
        xmlParseDocument(context_);
        xmlSetStructuredErrorFunc(nullptr, nullptr);
        if (failure_) throw Error(std::move(*failure_));
        if (document_.root_ == nullptr) throw Error("malformed-message", "the XML has no element");
        xmlDictReference(context_->dict);
        document_.names_.reset(context_->dict, xmlDictFree);
        return std::move(document_);
    }

private:
    struct Open {
        Element* element;
        Element* last;
    };

    static XmlBuilder& of(void* self) { return *static_cast<XmlBuilder*>(self); }

    static xmlSAXHandler handlers() {
        xmlSAXHandler sax{};
        sax.initialized = XML_SAX2_MAGIC;
        sax.startElementNs = [](void* self, const xmlChar* name, const xmlChar*, const xmlChar* uri,
                                int declared, const xmlChar** declarations, int count, int,
                                const xmlChar** attributes) {
            of(self).open(view(uri), view(name), {declarations, std::size_t(declared) * 2},
                          {attributes, std::size_t(count) * 5});
        };
        sax.endElementNs = [](void* self, const xmlChar*, const xmlChar*, const xmlChar*) {
            of(self).flushText(true);
            of(self).open_.pop_back();
        };
        sax.characters = [](void* self, const xmlChar* text, int length) {
            of(self).text_.append(reinterpret_cast<const char*>(text), std::size_t(length));
        };
        sax.cdataBlock = sax.ignorableWhitespace = sax.characters;
        sax.internalSubset = [](void* self, const xmlChar*, const xmlChar*, const xmlChar*) {
            of(self).stop("malformed-message", "a document type declaration (DTD) is not allowed");
        };
        sax.serror = [](void* self, xmlErrorPtr error) {
            if (error->level < XML_ERR_ERROR || error->code == XML_WAR_NS_URI) return;
            const std::string_view text = error->message != nullptr ? error->message : "";
            of(self).fail("malformed-message",
                          fmt::format("malformed XML: {}", trim(text.substr(0, text.find('\n')))));
            // Without this, libxml2 reads on to the end of the text, with no limit on depth.
            if (error->level == XML_ERR_FATAL) of(self).context_->instate = XML_PARSER_EOF;
        };
        return sax;
    }

    [[nodiscard]] unsigned line() const {
        return skipped_ + (context_->input != nullptr ? unsigned(context_->input->line) : 1);
    }

    void fail(std::string tag, std::string message) {
        if (failure_) return;
        failure_.emplace(std::move(tag), std::move(message));
        failure_->line = line();
    }

    void stop(std::string tag, std::string message) {
        fail(std::move(tag), std::move(message));
        xmlStopParser(context_);
    }

    void append(Element& element) {
        auto& parent = open_.back();
        (parent.last != nullptr ? parent.last->next : parent.element->first) = &element;
        parent.last = &element;
    }

    void flushText(bool closing) {
        const auto& current = open_.back();
        if (current.last == nullptr && (closing || !trim(text_).empty())) {
            current.element->text = document_.keep(text_);
        } else if (!trim(text_).empty()) {
            auto& loose = document_.make(Element{});
            loose.text = document_.keep(text_);
            loose.line = line();
            append(loose);
        }
        text_.clear();
    }

    void open(std::string_view ns, std::string_view name, std::span<const xmlChar*> declarations,
              std::span<const xmlChar*> attributes) {
        auto& element = document_.make(Element{});
        element.ns = ns;
        element.name = name;
        element.line = line();
        if (open_.empty()) {
            document_.root_ = &element;
        } else {
            flushText(false);
            element.scope = open_.back().element->scope;
            append(element);
        }
        for (std::size_t i = 0; i < declarations.size(); i += 2) {
            element.scope = &document_.make(
                Namespace{view(declarations[i]), view(declarations[i + 1]), element.scope});
        }
        for (std::size_t i = attributes.size(); i != 0; i -= 5) {
            const auto field = attributes.subspan(i - 5, 5);
            const std::string_view value(reinterpret_cast<const char*>(field[3]),
                                         std::size_t(field[4] - field[3]));
            element.attributes =
                &document_.make(Attribute{view(field[2]), view(field[1]), view(field[0]),
                                          document_.keep(value), element.attributes});
        }
        open_.push_back({&element, nullptr});
        if (open_.size() > maxDepth_) {
            stop("too-big", fmt::format("elements are nested more than {} deep", maxDepth_));
        } else if (++elements_ > maxElements) {
            stop("too-big", fmt::format("the XML has more than {} elements", maxElements));
        } else if (std::size_t(context_->nsNr) > 2 * maxAttributes) {
            stop("too-big", fmt::format("more than {} namespaces are in scope", maxAttributes));
        }
    }

    Document document_;
    unsigned maxDepth_;
    unsigned skipped_ = 0;
    std::size_t elements_ = 0;
    xmlParserCtxt* context_ = nullptr;
    std::vector<Open> open_;
    std::string text_;
    std::optional<Error> failure_;
};

Document Document::fromXml(std::string_view bytes, unsigned maxDepth) {
    if (const auto text = fromUnicode(bytes)) return XmlBuilder(maxDepth).parse(*text, true);
    // Some writers declare UTF-16 and then emit UTF-8; text that can be read here is not UTF-16.
    const auto declaration = trim(bytes).substr(0, std::min<std::size_t>(bytes.find('>'), 100));
    const bool mislabelled = declaration.find("UTF-16") != std::string_view::npos ||
                             declaration.find("utf-16") != std::string_view::npos;
    return XmlBuilder(maxDepth).parse(bytes, mislabelled);
}

Document Document::fromXmlFragment(std::string_view text) {
    return XmlBuilder(UINT_MAX).parse(fmt::format("<fragment>{}</fragment>", text), true);
}

}  // namespace backplane::model
