#pragma once

// What the client keeps between runs. Either may be missing or unwritable, which costs only
// comfort.

#include <filesystem>
#include <memory>
#include <string>

namespace backplane::cli {

/// Empty if the user has no home.
[[nodiscard]] std::filesystem::path historyFile();

/// The index of one server's schema.
class CachedIndex {
public:
    /// `key` names the server and its modules.
    explicit CachedIndex(const std::string& key);

    /// Empty if there is none.
    [[nodiscard]] std::string_view bytes() const { return {mapped_.get(), size_}; }
    void save(std::string_view index) const;

private:
    std::filesystem::path file_;
    std::shared_ptr<char> mapped_;
    std::size_t size_ = 0;
};

}  // namespace backplane::cli
