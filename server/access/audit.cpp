#include "server/access/audit.hpp"

#include <fcntl.h>

#include <climits>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "base/text.hpp"
#include "model/tree/path.hpp"

namespace backplane::server {
namespace {

constexpr std::size_t maxTouched = 1000;
constexpr std::size_t rotationSize = std::size_t(16) << 20U;

bool collect(const model::Delta& change, unsigned deepest, std::vector<Touched>& out) {
    for (const auto& child : change.children) {
        const auto& schema = child.schema();
        const bool existed = child.before != nullptr && !child.before->isDefault();
        const bool exists = child.after != nullptr && !child.after->isDefault();
        if (existed != exists) {
            const auto& node = exists ? *child.after : *child.before;
            if (node.isExplicit())
                out.push_back({exists ? "create" : "delete", model::shownPathOf(node)});
        } else if (exists) {
            const bool isLast = schema.depth >= deepest;
            if (isLast || !child.before->hasSameValue(*child.after) ||
                (child.moved && schema.userOrdered)) {
                out.push_back(
                    {schema.isTerminal() ? "replace" : "merge", model::shownPathOf(*child.after)});
            }
            if (!isLast && !collect(child, deepest, out)) return false;
        }
        if (out.size() > maxTouched) return false;
    }
    return true;
}

void addMember(std::string& out, std::string_view name, std::string_view value) {
    out.append(out.back() == '{' ? "\"" : ",\"").append(name).append("\":");
    base::appendJsonString(out, value);
}

}  // namespace

std::vector<Touched> summarize(const model::Delta& change) {
    for (const unsigned deepest : {UINT_MAX, 4U, 3U, 2U, 1U}) {
        if (std::vector<Touched> touched; collect(change, deepest, touched)) return touched;
    }
    return {{"merge", "/"}};
}

AuditLog::AuditLog(std::string file) : file_(std::move(file)) {
    reopen();
    if (!descriptor_) throw base::systemError("cannot open the audit log " + file_);
}

void AuditLog::reopen() {
    descriptor_ =
        base::Descriptor(::open(file_.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
    if (descriptor_)
        size_ = std::size_t(std::max<off_t>(::lseek(descriptor_.get(), 0, SEEK_END), 0));
}

void AuditLog::shredRotatedCopies(const std::string& file) {
    base::shredFile(file + ".1");
    // If the folder can be listed, also logrotate's, as in audit.log.2.gz and audit.log-20260101.
    const auto own = std::filesystem::absolute(file);
    std::error_code unlisted;
    for (const auto& entry : std::filesystem::directory_iterator(own.parent_path(), unlisted)) {
        const auto name = entry.path().string();
        const auto end = own.string().size();
        if (name.starts_with(own.string()) && name.find_first_of(".-", end) == end &&
            name.find_first_of("0123456789", end) == end + 1)
            base::shredFile(name);
    }
}

void AuditLog::empty() {
    // It may be a link, or stand in a folder where the server cannot remove it.
    if (size_ != 0 && std::filesystem::is_regular_file(file_) &&
        ::ftruncate(descriptor_.get(), 0) != 0)
        throw base::systemError("cannot empty the audit log " + file_);
    size_ = 0;
}

void AuditLog::record(const Client& client, std::string_view event, std::string_view subject,
                      const std::vector<Touched>& changes) {
    std::string line = "{";
    addMember(line, "time", base::formatTime(base::now()));
    addMember(line, "user", client.user);
    addMember(line, "address", client.address);
    addMember(line, "protocol", nameOf(client.protocol));
    line += ",\"session\":" + std::to_string(client.session.value_or(0));
    addMember(line, "event", event);
    addMember(line, "subject", subject);
    for (const auto& change : changes) {
        line += &change == changes.data() ? ",\"changes\":[{" : ",{";
        addMember(line, "operation", change.operation);
        addMember(line, "path", change.path);
        line += &change == &changes.back() ? "}]" : "}";
    }
    line += "}\n";
    if (size_ > rotationSize && std::filesystem::is_regular_file(file_) &&
        ::rename(file_.c_str(), (file_ + ".1").c_str()) == 0)
        reopen();
    size_ += line.size();
    const bool failed = !base::writeAll(descriptor_.get(), line);
    if (failed && !isFailing_)
        log::error("{}", base::systemError("cannot write the audit log " + file_).message);
    isFailing_ = failed;
}

}  // namespace backplane::server
