#include "model/query/pattern.hpp"

#include <fmt/core.h>
#include <libxml/xmlerror.h>
#include <libxml/xmlregexp.h>

#include <cctype>

#include "base/error.hpp"
#include "base/text.hpp"

namespace backplane::model {
namespace {

constexpr std::size_t maxPatternLength = 1024;

std::string literalPrefix(std::string_view pattern) {
    if (pattern.find('|') != std::string_view::npos) return "";
    std::size_t size = 0;
    const auto isPlain = [](unsigned char c) {
        return std::isalnum(c) != 0 || std::string_view("/:_-").find(char(c)) != std::string::npos;
    };
    while (size < pattern.size() && isPlain(static_cast<unsigned char>(pattern[size]))) ++size;
    const bool lastIsOptional = size != 0 && pattern.find_first_of("?*{", size) == size;
    return std::string(pattern.substr(0, size - (lastIsOptional ? 1 : 0)));
}

}  // namespace

Pattern::Pattern(std::string text) : text_(std::move(text)), prefix_(literalPrefix(text_)) {
    xmlSetStructuredErrorFunc(nullptr, [](void*, xmlErrorPtr) {});
    compiled_.reset(text_.size() <= maxPatternLength
                        ? xmlRegexpCompile(reinterpret_cast<const xmlChar*>(text_.c_str()))
                        : nullptr,
                    xmlRegFreeRegexp);
    xmlSetStructuredErrorFunc(nullptr, nullptr);
    if (!compiled_) {
        throw base::Error(ErrorTag::InvalidValue,
                          fmt::format("re-match: {} is not a pattern of at most {} bytes",
                                      base::inQuotes(text_), maxPatternLength));
    }
}

bool Pattern::matches(const std::string& subject) const {
    return subject.starts_with(prefix_) &&
           xmlRegexpExec(static_cast<xmlRegexp*>(compiled_.get()),
                         reinterpret_cast<const xmlChar*>(subject.c_str())) == 1;
}

}  // namespace backplane::model
