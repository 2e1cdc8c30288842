// How one store of a pair is made equal to the other.

#include "server/storage/store_file.hpp"

namespace backplane::server {
namespace {

std::int64_t checksumOfCommit(Database& database, std::int64_t id) {
    auto query = database.prepare("SELECT checksum FROM commits WHERE id = ?");
    return query.with(id).next() ? query.number(0) : 0;
}

std::int64_t basisOf(Database& database) {
    auto query = database.prepare("SELECT sum(checksum) FROM items WHERE name IN (?, ?, ?)");
    query.with(StoreFile::lineageItem, StoreFile::schemaItem, StoreFile::legacyItem).next();
    return query.number(0);
}

}  // namespace

StoreFile::Position StoreFile::position() {
    return {last_, checksumOfCommit(database_.value(), last_), basisOf(database_.value())};
}

StoreFile::Copy StoreFile::copyFor(const std::optional<Position>& other) {
    auto& database = database_.value();
    Copy copy;
    copy.continues = !other || (other->checksum != 0 &&
                                checksumOfCommit(database, other->commit) == other->checksum);
    copy.isWhole = !other || !copy.continues || other->basis != basisOf(database);
    auto ids = database.prepare("SELECT id FROM commits WHERE id > ? ORDER BY id");
    for (ids.with(other && !copy.isWhole ? other->commit : 0); ids.next();)
        copy.records.push_back({commit(ids.number(0)), {}});
    auto& items = copy.records.emplace_back().items;
    for (const auto& name : itemNames()) {
        if (copy.isWhole || (name != snapshotItem && name != snapshotCommitItem))
            items[name] = get(name);
    }
    return copy;
}

void StoreFile::writeCopy(std::span<const Record> records) {
    // The mark may be ahead of the copy, which a start would take for damage.
    mark(0);
    if (::fdatasync(mark_.get()) != 0) throw base::systemError("cannot write to the store");
    std::int64_t last = 0;
    transact([&] {
        database_.value().execute("DELETE FROM commits; DELETE FROM items");
        for (const auto& record : records) {
            insert(record);
            last = std::max(last, record.commit.id);
        }
        last = std::max(last, numberIn(snapshotCommitItem));
    });
    last_ = last;
    first_ = records[0].isCommit() ? records[0].commit.id : last_ + 1;
    mark(last_);
}

}  // namespace backplane::server
