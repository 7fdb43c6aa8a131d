/* A PETSc program that knows nothing of drama. It distributes a weighted box, moves the weight, and does it again. */
#include <petscdmplex.h>

/* A partitioner weighs a cell by the degrees of freedom on it. Prints the heaviest rank's load over the mean. */
static PetscErrorCode weigh(DM dm, PetscReal centre, const char *when) {
    PetscSection section;
    PetscInt first, end, points, load = 0, most, total;
    PetscMPIInt ranks;
    MPI_Comm comm = PetscObjectComm((PetscObject)dm);
    PetscCall(DMPlexGetHeightStratum(dm, 0, &first, &end));
    PetscCall(DMPlexGetChart(dm, NULL, &points));
    PetscCall(DMGetCoordinatesLocalSetUp(dm));
    PetscCall(PetscSectionCreate(comm, &section));
    PetscCall(PetscSectionSetChart(section, 0, points));
    for (PetscInt cell = first; cell < end; cell++) {
        PetscReal volume, middle[3];
        PetscCall(DMPlexComputeCellGeometryFVM(dm, cell, &volume, middle, NULL));
        PetscInt weight = PetscSqr(middle[0] - centre) + PetscSqr(middle[1] - 0.2) < 0.04 ? 10 : 1;
        PetscCall(PetscSectionSetDof(section, cell, weight));
        load += weight;
    }
    PetscCall(PetscSectionSetUp(section));
    PetscCall(DMSetLocalSection(dm, section));
    PetscCall(PetscSectionDestroy(&section));
    PetscCallMPI(MPI_Comm_size(comm, &ranks));
    PetscCallMPI(MPI_Allreduce(&load, &most, 1, MPIU_INT, MPI_MAX, comm));
    PetscCallMPI(MPI_Allreduce(&load, &total, 1, MPIU_INT, MPI_SUM, comm));
    PetscCall(PetscPrintf(comm, "%s %.6f %" PetscInt_FMT "\n", when, (double)most * ranks / total, total));
    return 0;
}

static PetscErrorCode distribute(DM *dm) {
    PetscPartitioner partitioner;
    DM spread;
    PetscCall(DMPlexGetPartitioner(*dm, &partitioner));
    PetscCall(PetscPartitionerSetFromOptions(partitioner));
    PetscCall(DMPlexDistribute(*dm, 0, NULL, &spread));
    PetscCall(DMDestroy(dm));
    *dm = spread;
    return 0;
}

int main(int argc, char **argv) {
    const PetscInt cells[2] = {60, 50};
    DM dm;
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(DMPlexCreateBoxMesh(PETSC_COMM_WORLD, 2, PETSC_FALSE, cells, NULL, NULL, NULL, PETSC_TRUE, &dm));
    PetscCall(weigh(dm, 0.2, "serial"));
    PetscCall(distribute(&dm));
    PetscCall(weigh(dm, 0.2, "distributed"));
    PetscCall(weigh(dm, 0.8, "drifted"));
    PetscCall(distribute(&dm));
    PetscCall(weigh(dm, 0.8, "redistributed"));
    PetscCall(DMDestroy(&dm));
    return PetscFinalize();
}
