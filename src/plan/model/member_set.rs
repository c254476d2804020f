//! A bit set of members. A domain is a range of ids, so searching a range searches a domain.

const WORD_BITS: usize = u64::BITS as usize;

#[derive(Clone, Default)]
pub struct MemberSet {
    words: Vec<u64>,
    length: usize,
}

impl MemberSet {
    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    pub fn contains(&self, member: usize) -> bool {
        let word = self.words.get(member / WORD_BITS);
        word.is_some_and(|word| word & bit_of(member) != 0)
    }

    pub fn insert(&mut self, member: usize) {
        let index = member / WORD_BITS;
        if self.words.len() <= index {
            self.words.resize(index + 1, 0);
        }
        if !self.contains(member) {
            self.words[index] |= bit_of(member);
            self.length += 1;
        }
    }

    pub fn remove(&mut self, member: usize) {
        if self.contains(member) {
            self.words[member / WORD_BITS] &= !bit_of(member);
            self.length -= 1;
        }
    }

    /// The lowest member in `start..end`.
    pub fn first_in(&self, start: usize, end: usize) -> Option<usize> {
        let mut index = start / WORD_BITS;
        let from_start = u64::MAX << (start % WORD_BITS);
        let mut word = self.words.get(index)? & from_start;
        while word == 0 {
            index += 1;
            if index * WORD_BITS >= end {
                return None;
            }
            word = *self.words.get(index)?;
        }

        let member = index * WORD_BITS + word.trailing_zeros() as usize;
        (member < end).then_some(member)
    }
}

#[inline]
fn bit_of(member: usize) -> u64 {
    1 << (member % WORD_BITS)
}
