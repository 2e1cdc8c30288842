#pragma once

#include <memory>
#include <string>

namespace backplane::model {

/// A regular expression of XML Schema, as re-match() takes it. It matches a whole text.
class Pattern {
public:
    /// Throws an invalid-value Error.
    explicit Pattern(std::string text);

    [[nodiscard]] bool matches(const std::string& subject) const;
    [[nodiscard]] const std::string& text() const { return text_; }

private:
    std::string text_;
    std::string prefix_;  ///< What every match starts with, which rules most subjects out cheaply.
    std::shared_ptr<void> compiled_;
};

}  // namespace backplane::model
