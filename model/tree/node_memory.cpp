// The value index orders nodes by address, so the simulation links its own version of this file.

#include "model/tree/node.hpp"

namespace backplane::model {

void* Node::operator new(std::size_t size) { return ::operator new(size); }
void Node::operator delete(void* memory) { ::operator delete(memory); }

}  // namespace backplane::model
