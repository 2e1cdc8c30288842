#include "cli/shell/past_lines.hpp"

#include <fcntl.h>

#include "base/descriptor.hpp"
#include "base/text.hpp"
#include "cli/commands/operations.hpp"
#include "cli/connection/user_files.hpp"

namespace backplane::cli {

PastLines::PastLines() : file_(historyFile()) {
    try {
        if (!file_.empty() && exists(file_)) earlier_ = base::split(base::readFile(file_), '\n');
        if (earlier_.size() <= most) return;
        earlier_.erase(earlier_.begin(), earlier_.end() - most);
        base::writeFile(file_, base::join(earlier_, "\n") + "\n");
    } catch (const std::exception&) {
        // The shell works without.
    }
}

void PastLines::keep(std::string_view line) const {
    if (file_.empty() || looksSecret(line)) return;
    const base::Descriptor file(
        ::open(file_.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
    if (file) base::writeAll(file.get(), std::string(base::trim(line)) + "\n");
}

}  // namespace backplane::cli
