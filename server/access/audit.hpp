#pragma once

#include "base/descriptor.hpp"
#include "model/edit/delta.hpp"
#include "server/runtime/client.hpp"

namespace backplane::server {

/// One line of an account of a change. It holds no values other than keys.
struct Touched {
    const char* operation;
    std::string path;
};

/// The nodes that a change wrote or deleted; their ancestors where they are more than 1,000.
[[nodiscard]] std::vector<Touched> summarize(const model::Delta& change);

/// A file with one JSON object for each change, operation and refusal.
class AuditLog {
public:
    explicit AuditLog(std::string file);

    void record(const Client& client, std::string_view event, std::string_view subject,
                const std::vector<Touched>& changes = {});
    void reopen();
    void empty();
    [[nodiscard]] const std::string& file() const { return file_; }
    static void shredRotatedCopies(const std::string& file);

private:
    std::string file_;
    base::Descriptor descriptor_;
    std::size_t size_ = 0;
    bool isFailing_ = false;
};

}  // namespace backplane::server
