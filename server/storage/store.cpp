#include "server/storage/store.hpp"

#include <fmt/core.h>
#include <malloc.h>

#include <algorithm>

namespace backplane::server {
namespace {

constexpr std::size_t smallestFoldedLog = std::size_t(1) << 20U;

}  // namespace

template <class Result>
Task<Result> Store::onDisk(std::function<Result(StoreFile&)> work) {
    const auto result = std::make_shared<Result>();
    std::function<void()> job = [&file = file_, result, work = std::move(work)] {
        *result = work(file);
    };
    co_await disk_.perform(std::move(job));
    co_return std::move(*result);
}

std::shared_ptr<const std::string> Store::find(const std::string& name) const {
    const auto found = state_.items.find(name);
    return found != state_.items.end() ? found->second : nullptr;
}

std::optional<std::string> Store::get(const std::string& name) const {
    const auto text = find(name);
    return text ? std::optional(*text) : std::nullopt;
}

std::map<std::string, std::string> Store::getAll(const std::string& prefix) const {
    std::map<std::string, std::string> found;
    for (const auto& [name, text] : state_.items) {
        if (name.starts_with(prefix)) found.emplace(name.substr(prefix.size()), *text);
    }
    return found;
}

std::vector<std::string> Store::itemNames() const {
    std::vector<std::string> names;
    names.reserve(state_.items.size());
    for (const auto& [name, text] : state_.items) names.push_back(name);
    return names;
}

void Store::listCommits(std::int64_t first,
                        const std::function<void(std::int64_t, std::string_view)>& visit) const {
    for (auto id = std::max(first, firstCommit()); id <= lastCommit(); ++id)
        visit(id, state_.history[std::size_t(id - firstCommit())]);
}

void Store::requireRoom(const Commit& commit, std::size_t capacity,
                        const std::function<std::size_t()>& sizeBefore,
                        const std::function<std::size_t()>& sizeAfter) {
    if (commit.size() > maxRecordBytes) {
        throw base::Error(ErrorTag::TooBig,
                          fmt::format("this commit and its undo take {} bytes, and the store "
                                      "takes {} at once; make the change in parts",
                                      commit.size(), maxRecordBytes));
    }
    if (hasRoom(commit.redo.size(), capacity)) return;
    state_.configBound = sizeBefore();
    if (hasRoom(commit.redo.size(), capacity)) return;
    // A configuration that is over the limit may still shrink.
    if (const auto size = sizeAfter(); size > std::max(capacity, state_.configBound)) {
        throw base::Error(ErrorTag::TooBig,
                          fmt::format("the configuration would take {} bytes, and the store "
                                      "holds {} (--max-config-size); nothing was changed",
                                      size, capacity));
    }
}

Task<std::vector<Store::Commit>> Store::commits(std::int64_t first, std::int64_t last) {
    return onDisk<std::vector<Commit>>([=](StoreFile& file) { return file.commits(first, last); });
}

Task<Store::Position> Store::position() { return onDisk<Position>(&StoreFile::position); }

Task<std::string> Store::copyFor(std::optional<Position> other,
                                 std::function<std::string(const Copy&)> encode) {
    return onDisk<std::string>([other, encode = std::move(encode)](StoreFile& file) {
        return encode(file.copyFor(other));
    });
}

Task<> Store::write(Records records) {
    auto writing = onDisk<std::int64_t>([records](StoreFile& file) {
        file.write(*records);
        return file.firstCommit();
    });
    firstInFile_ = co_await writing;
}

void Store::trimHistory() {
    auto& history = state_.history;
    while (!history.empty() && (history.size() > history_ || firstCommit() < firstInFile_))
        history.pop_front();
}

void Store::note(const Record& record) {
    if (record.isCommit()) {
        state_.lastCommit = record.commit.id;
        state_.history.push_back(record.commit.info);
        state_.logBytes += record.commit.size();
        state_.configBound += record.commit.redo.size();
    }
    for (const auto& [name, value] : record.items) {
        if (name == snapshotItem) {
            state_.configBound = state_.snapshotBytes = value.value().size();
            state_.logBytes = 0;
        } else if (!value) {
            state_.items.erase(name);
        } else if (name != schemaItem) {
            state_.items[name] = std::make_shared<std::string>(*value);
        }
    }
    trimHistory();
}

Task<> Store::replace(Records records) {
    auto writing = onDisk<StoreFile::Summary>([records](StoreFile& file) {
        file.writeCopy(*records);
        // The file has changed, so the loop could not go on with its old picture of it.
        return [&]() noexcept { return file.summarize(); }();
    });
    state_ = co_await writing;
    firstInFile_ = 0;
}

Task<> Store::scrub() {
    return disk_.perform([&file = file_] { file.scrub(); });
}

bool Store::wantsFold() const {
    return state_.logBytes > std::max(state_.snapshotBytes, smallestFoldedLog);
}

Task<> Store::fold(std::string config, std::int64_t base) {
    state_.snapshotBytes = config.size();
    state_.configBound = config.size() + state_.logBytes;
    auto writing =
        onDisk<std::int64_t>([base, config = std::move(config)](StoreFile& file) mutable {
            {
                Record record;
                record.setSnapshot(std::move(config), base);
                file.write(record);
            }
            // A fold follows large work, whose memory glibc would keep.
            ::malloc_trim(0);
            return file.firstCommit();
        });
    firstInFile_ = co_await writing;
    trimHistory();
}

}  // namespace backplane::server
