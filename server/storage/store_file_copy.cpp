// How one store of a pair is made equal to the other.

#include "base/text.hpp"
#include "server/storage/store.hpp"

namespace backplane::server {
namespace {

std::int64_t checksumOfCommit(Database& database, std::int64_t id) {
    auto query = database.prepare("SELECT checksum FROM commits WHERE id = ?");
    return query.with(id).next() ? query.number(0) : 0;
}

std::int64_t basisOf(Database& database) {
    auto query = database.prepare("SELECT sum(checksum) FROM items WHERE name IN (?, ?, ?)");
    query.with(Store::lineageItem, Store::schemaItem, Store::legacyItem).next();
    return query.number(0);
}

}  // namespace

Store::Position Store::position() {
    const std::lock_guard lock(mutex_);
    return {last_, checksumOfCommit(database_.value(), last_), basisOf(database_.value())};
}

std::vector<std::string> Store::itemNames() {
    const std::lock_guard lock(mutex_);
    std::vector<std::string> names;
    for (auto query = database_.value().prepare("SELECT name FROM items"); query.next();)
        names.emplace_back(query.text(0));
    return names;
}

Store::Copy Store::copyFor(const std::optional<Position>& other) {
    const std::lock_guard lock(mutex_);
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

void Store::writeCopy(std::span<const Record> records) {
    // The mark may be ahead of the copy, which a start would take for damage.
    mark(0);
    if (::fdatasync(mark_.get()) != 0) throw base::systemError("cannot write to the store");
    write([&] {
        database_.value().execute("DELETE FROM commits; DELETE FROM items");
        insert(records);
    });
}

void Store::noteCopy(std::span<const Record> records) {
    const auto& items = records.back().items;
    last_ = std::int64_t(base::toNumber(items.at(snapshotCommitItem).value_or("")).value_or(0));
    first_ = records[0].isCommit() ? records[0].commit.id : last_ + 1;
    configBound_ = snapshotBytes_ = items.at(snapshotItem).value().size();
    logBytes_ = 0;
    for (const auto& record : records) {
        if (record.commit.id > last_) noteRecord(record);
    }
    mark(last_);
}

}  // namespace backplane::server
