#pragma once

#include "backplane/request.hpp"
#include "model/tree/path.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::sil {

class Link;

/// What the requests of one message share. Their nodes hang from ancestors in `skeleton`.
struct Frame {
    Frame(model::SchemaPtr compiled, Context asking)
        : schema(std::move(compiled)),
          context(std::move(asking)),
          skeleton(schema->root(), nullptr) {}

    model::SchemaPtr schema;
    Context context;
    model::Node skeleton;
};

struct Request::State {
    std::shared_ptr<Frame> frame{};
    model::Path path{};
    std::any slot{};
};

struct Edit::State : Request::State {
    struct Value {
        Operation operation = Operation::Merge;
        model::NodePtr current{};
        model::NodePtr update{};
        Position::Where where = Position::Where::Unchanged;
        model::NodePtr anchor{};
        bool moved = false;
    };

    Value value{};
    model::NodePtr written{};
    std::vector<Value> children{};
    unsigned priority = 0;
    bool added = false;
    unsigned wave = ycontrol::defaultWave;
    bool skipped = false;
    bool isLeftOut = false;  ///< A replay goes on without it.
};

struct Get::State : Request::State {
    const ycontrol::GetRequest* request = nullptr;  ///< Null once the callback has returned.
    std::vector<Key> after{};
    Link* link = nullptr;
    ycontrol::GetResult result{};

    [[nodiscard]] const ycontrol::GetRequest& asked() const;
};

struct Call::State : Request::State {
    model::NodePtr input{};
    std::string output{};
};

using EditPtr = std::shared_ptr<Edit::State>;

/// A view of `node` that keeps `owner` alive.
template <class Owner>
Data dataOf(const std::shared_ptr<Owner>& owner, const model::Node* node) {
    return node != nullptr ? Data({owner, node}) : Data();
}

/// The edits of a received message.
[[nodiscard]] std::vector<EditPtr> bindEdits(const std::shared_ptr<Frame>& frame,
                                             const std::vector<ycontrol::Edit>& edits);
/// The same for edits that were planned in this process.
[[nodiscard]] std::vector<EditPtr> bindPlanned(const std::shared_ptr<Frame>& frame,
                                               ycontrol::Plan plan);

}  // namespace backplane::sil
